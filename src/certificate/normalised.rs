//! A(γ) + shift in the metric of its diagonal, for the Lanczos run and the CG steps of a proof.

use std::sync::Arc;

use super::slack::Slack;
use crate::backend::{Backend, Vector};
use crate::linalg::{Operator, Sparse, Tall, add_row};
use crate::operators::Operators;

enum Form {
    /// The metric is 1, and there is no shift.
    Plain,
    /// With the shift.
    Scaled(Arc<Vec<f64>>),
    /// Multiplied out, with the new number of each row.
    Ordered(Sparse, Vec<u32>),
}

/// S(A + shift)S for S = metric^(−1/2), whose entries are powers of two. The rows may be in another order.
pub struct Normalised {
    scales: Arc<Vec<f64>>,
    form: Form,
}

impl Normalised {
    /// `may_order` allows a copy in breadth-first order.
    pub fn new(slack: &Slack<'_>, shift: &[f64], may_order: bool) -> Self {
        let (layout, has_shift) = (slack.layout, shift.iter().any(|&shift| shift != 0.0));
        let scales: Vec<f64> = slack.metric.iter().map(|size| size.sqrt().recip()).collect();
        let form = if may_order && layout.terms.is_none() && !has_shift {
            let (pattern, values, (order, places)) = (&layout.pattern, slack.matrix.values.host(), layout.order());
            let lengths = order.iter().map(|&row| pattern.row(row as usize).len());
            let matrix = Sparse::of_lengths(order.len(), lengths, |place, columns, out| {
                let row = order[place] as usize;
                for (at, (column, out)) in pattern.row(row).zip(columns.iter_mut().zip(out)) {
                    let col = pattern.columns[at] as usize;
                    (*column, *out) = (places[col], scales[row] * values[at] * scales[col]);
                }
            });
            Form::Ordered(matrix, places.clone())
        } else if has_shift || scales.iter().any(|&scale| scale != 1.0) {
            Form::Scaled(Arc::new(shift.to_vec()))
        } else {
            Form::Plain
        };
        Self { scales: Arc::new(scales), form }
    }

    /// x → this times x, on the device if there is one.
    pub fn operator<'o>(
        &self,
        host: &Operators<'o>,
        slack: &Slack,
        device: Option<&'o dyn Backend>,
    ) -> Box<Operator<'o>> {
        let (backend, n) = (device.unwrap_or(host.backend), self.scales.len());
        let slack = || (host.or_on(device), slack.matrix.on(backend));
        match &self.form {
            Form::Plain => {
                let (operators, matrix) = slack();
                Box::new(move |out, x, then| operators.apply(out, 0.0, &matrix, x, then))
            }
            Form::Scaled(shift) => {
                let ((operators, matrix), mut room) = (slack(), [(); 2].map(|()| backend.zeros(0)));
                let [scales, shift] = [&self.scales, shift].map(|own| backend.constant(own));
                Box::new(move |out, x: &Vector, then| {
                    room.iter_mut().filter(|block| block.len != x.len).for_each(|block| *block = backend.zeros(x.len));
                    let [scaled, image] = &mut room;
                    backend.scale_rows(scaled, &scales, x);
                    backend.scale_rows(image, &shift, scaled);
                    operators.apply(image, 1.0, &matrix, &*scaled, None);
                    backend.scale_rows(out, &scales, image);
                    then.into_iter().for_each(|recurrence| backend.dot(x, out, recurrence));
                })
            }
            Form::Ordered(matrix, _) => {
                let (matrix, monitor, k) = (matrix.on(backend), host.monitor, host.layout.qmp.k);
                Box::new(move |out, x, then| {
                    monitor.counters.count_product(x.len / n, k);
                    backend.product(out, 0.0, 1.0, matrix.times(x, x.len / n), then);
                })
            }
        }
    }

    fn place(&self, row: usize) -> usize {
        if let Form::Ordered(_, places) = &self.form { places[row] as usize } else { row }
    }

    /// Replaces a block B by S·change(S·B), where `change` sees this matrix's order of the rows.
    pub fn in_its_terms<E>(
        &self,
        block: &mut [f64],
        change: impl FnOnce(Vec<f64>) -> Result<Vec<f64>, E>,
    ) -> Result<(), E> {
        let (scales, width) = (&self.scales, block.len() / self.scales.len());
        let mut inner = Tall::zeros(scales.len(), width);
        let rows = block.chunks_exact(width).enumerate();
        rows.for_each(|(row, own)| add_row(inner.row_mut(self.place(row)), scales[row], own));
        inner.values = change(inner.values)?;
        block.fill(0.0);
        let rows = block.chunks_exact_mut(width).enumerate();
        rows.for_each(|(row, own)| add_row(own, scales[row], inner.row(self.place(row))));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Qmp;
    use crate::linalg::{Random, widened};
    use crate::problem::{Entry, Function};

    #[test]
    fn the_ordered_copy_is_the_same_matrix() {
        let (n, random) = (200, &mut Random::new(5));
        let mut matrix: Vec<Entry> = (0..n).map(|row| Entry::new(row, row, 10_f64.powi(row as i32 % 5))).collect();
        matrix.extend((0..2 * n).map(|_| Entry::new(random.below(n), random.below(n), 0.1).upper()));
        let (qmp, block) =
            (Qmp::new(n, 1, vec![Function { matrix, ..Function::default() }]), random.unit_vector(2 * n));
        crate::testing::certified(qmp.unwrap(), 1e-8, |certifier| {
            let (host, weights) = (&certifier.host, widened(&[1.0]));
            let slack = Slack::new(host.layout, certifier.model, &weights);
            let [scaled, ordered] = [false, true].map(|may_order| {
                let (matrix, mut block) = (Normalised::new(&slack, &vec![0.0; n], may_order), block.clone());
                assert!(matches!((&matrix.form, may_order), (Form::Ordered(..), true) | (Form::Scaled(..), false)));
                let times = |values| {
                    let mut out = host.backend.zeros(2 * n);
                    matrix.operator(host, &slack, None)(&mut out, &Vector::from_host(values), None);
                    Ok::<_, ()>(out.into_host())
                };
                matrix.in_its_terms(&mut block, times).unwrap();
                block
            });
            assert!(scaled != block && scaled.iter().zip(&ordered).all(|(a, b)| (a - b).abs() <= 1e-12 * a.abs()));
        });
    }
}
