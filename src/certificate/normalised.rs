//! A(γ) + shift in the metric of its diagonal, for the Lanczos run and the CG steps of a proof.

use std::cell::RefCell;

use super::slack::Slack;
use crate::backend::{Recurrence, Vector};
use crate::linalg::{DeviceSparse, Sparse, Tall, add_row};
use crate::operators::Operators;

enum Form {
    /// The metric is 1, and there is no shift.
    Plain,
    /// With the shift, and room for two blocks.
    Scaled(Vector, RefCell<[Vector; 2]>),
    /// With the new number of each row.
    Ordered(DeviceSparse, Vec<u32>),
}

/// S(A + shift)S for S = metric^(−1/2), whose entries are powers of two. The rows may be in another order.
pub struct Normalised {
    scales: Vector,
    form: Form,
}

impl Normalised {
    /// `may_order` allows a copy in breadth-first order.
    pub fn new(host: &Operators<'_>, slack: &Slack<'_>, shift: &[f64], may_order: bool) -> Self {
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
            Form::Ordered(matrix.on(host.backend), places.clone())
        } else if has_shift || scales.iter().any(|&scale| scale != 1.0) {
            Form::Scaled(Vector::from_host(shift.to_vec()), [(); 2].map(|()| host.backend.zeros(0)).into())
        } else {
            Form::Plain
        };
        Self { scales: Vector::from_host(scales), form }
    }

    /// out = this times x, then ⟨x, out⟩ goes to `then`.
    pub fn apply(&self, host: &Operators, slack: &Slack, out: &mut Vector, x: &Vector, then: Option<Recurrence>) {
        let (backend, width) = (host.backend, x.len / self.scales.len);
        match &self.form {
            Form::Plain => host.apply(out, 0.0, &slack.matrix, x, then),
            Form::Scaled(shift, room) => {
                let room = &mut *room.borrow_mut();
                room.iter_mut().filter(|block| block.len != x.len).for_each(|block| *block = backend.zeros(x.len));
                let [scaled, image] = room;
                backend.scale_rows(scaled, &self.scales, x);
                backend.scale_rows(image, shift, scaled);
                host.apply(image, 1.0, &slack.matrix, &*scaled, None);
                backend.scale_rows(out, &self.scales, image);
                then.into_iter().for_each(|recurrence| backend.dot(x, out, recurrence));
            }
            Form::Ordered(matrix, _) => {
                host.monitor.counters.count_product(width, slack.layout.qmp.k);
                backend.product(out, 0.0, 1.0, matrix.times(x, width), then);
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
        let (scales, width) = (self.scales.host(), block.len() / self.scales.len);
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
                let (matrix, mut block) = (Normalised::new(host, &slack, &vec![0.0; n], may_order), block.clone());
                assert!(matches!((&matrix.form, may_order), (Form::Ordered(..), true) | (Form::Scaled(..), false)));
                let times = |values| {
                    let mut out = host.backend.zeros(2 * n);
                    matrix.apply(host, &slack, &mut out, &Vector::from_host(values), None);
                    Ok::<_, ()>(out.into_host())
                };
                matrix.in_its_terms(&mut block, times).unwrap();
                block
            });
            assert!(scaled != block && scaled.iter().zip(&ordered).all(|(a, b)| (a - b).abs() <= 1e-12 * a.abs()));
        });
    }
}
