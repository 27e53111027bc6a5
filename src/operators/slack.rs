//! The slack matrix of a QMP's relaxation, times single vectors.
//!
//! It is M(z) = [A(γ) B(γ)/s; B(γ)ᵀ/s C], that of the factor [X; sI], where z has 1, γ and the multipliers of the
//! corner C. It runs on the problem's own operators: B(γ) is summed into one dense block, and no Aᵢ or Bᵢ is copied.

use std::cell::RefCell;
use std::sync::Arc;

use super::{Assembled, Both, Operand, Operators};
use crate::backend::{Csr, Pattern, Recurrence, Vector};
use crate::linalg::{DeviceSparse, Sparse};

/// The last k rows and columns, for a vector v = (u, t).
struct Border<'a> {
    /// Those of [`Qmp::corner`](crate::Qmp), and C.
    corner: &'a Operators<'a>,
    matrix: Assembled,
    /// 1 and γ, or a number for each of their functions.
    own: Vector,
    /// B(γ).
    block: Vector,
    /// With B as values, t → Bt. With v as values, B → Bᵀu, and t → utᵀ.
    beside: Pattern,
    below: Pattern,
    outer: Pattern,
    /// v → t.
    tail: Both<DeviceSparse>,
    /// t, and the last k entries of the product.
    short: RefCell<[Vector; 2]>,
}

pub struct SlackMatrix<'a> {
    pub operators: &'a Operators<'a>,
    matrix: Assembled,
    border: Option<Border<'a>>,
    /// s.
    pub side: f64,
}

impl<'a> SlackMatrix<'a> {
    /// Without the operators of the corner, it is A(γ) alone.
    pub fn new(operators: &'a Operators<'a>, corner: Option<&'a Operators<'a>>) -> Self {
        let (backend, n, k) = (operators.backend, operators.layout.qmp.n, operators.layout.qmp.k);
        let border = corner.map(|corner| {
            let [beside, below, outer] =
                [(n, k), (1, n), (n, 1)].map(|(height, width)| backend.pattern(&Arc::new(Csr::full(height, width))));
            let tail = Sparse::from_rows(n + k, (n..n + k).map(|row| [(row as u32, 1.0)]));
            let tail = Both { back: tail.transposed(), forward: tail }.on(backend);
            let (own, block, short) =
                (operators.new_weights(), backend.zeros(n * k), [(); 2].map(|()| backend.zeros(k)).into());
            Border { corner, matrix: corner.new_assembled(), own, block, beside, below, outer, tail, short }
        });
        Self { operators, matrix: operators.new_assembled(), border, side: 1.0 }
    }

    /// The rows of the border, which come last.
    pub fn border_rows(&self) -> usize {
        self.border.as_ref().map_or(0, |border| border.corner.layout.qmp.n)
    }

    /// Makes it M(z).
    pub fn assemble(&mut self, weights: &Vector) {
        let (operators, backend) = (self.operators, self.operators.backend);
        let Some(Border { corner, matrix, own, block, .. }) = &mut self.border else {
            return operators.assemble(&mut self.matrix, weights);
        };
        corner.assemble(matrix, weights);
        backend.add_columns(own, 0.0, weights, 1);
        operators.assemble(&mut self.matrix, own);
        backend.add(block, 0.0, &[]);
        operators.add_linear(block, own);
    }

    /// out = M v, then ⟨v, out⟩ goes to `then`.
    pub fn apply(&self, out: &mut Vector, v: &Vector, then: Option<Recurrence>) {
        let (operators, backend) = (self.operators, self.operators.backend);
        let Some(Border { corner, matrix, block, beside, below, tail, short, .. }) = &self.border else {
            return operators.apply(out, 0.0, &self.matrix, v, then);
        };
        let [t, last] = &mut *short.borrow_mut();
        backend.product(t, 0.0, 1.0, tail.forward.times(v, 1), None);
        backend.product(last, 0.0, 1.0 / self.side, below.times(v, block, t.len), None);
        backend.product(last, 1.0, 1.0, corner.data.pattern.times(&matrix.values, t, 1), None);
        backend.product(out, 0.0, 1.0, tail.back.times(last, 1), None);
        backend.product(out, 1.0, 1.0 / self.side, beside.times(block, t, 1), None);
        operators.apply_sum(out, 1.0, &[(&self.matrix, Operand::column(v))], None);
        then.into_iter().for_each(|recurrence| backend.dot(v, out, recurrence));
    }

    /// outᵢ = vᵀMᵢv for each function's own matrix. M must be assembled again afterwards.
    pub fn forms(&mut self, out: &mut Vector, v: &Vector) {
        let (operators, backend) = (self.operators, self.operators.backend);
        let Some(Border { corner, own, block, outer, tail, short, .. }) = &mut self.border else {
            return operators.bilinear(out, v, v);
        };
        let [t, _] = short.get_mut();
        backend.product(t, 0.0, 1.0, tail.forward.times(v, 1), None);
        backend.product(block, 0.0, 2.0 / self.side, outer.times(v, t, t.len), None);
        operators.bilinear(own, Operand::column(v), Operand::column(v));
        operators.add_linear_slopes(own, block);
        corner.bilinear(out, &*t, &*t);
        backend.add_columns(out, 1.0, own, 1);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::backend::{Backend, Cpu};
    use crate::generate::{DistanceQmp, PhaseRetrieval};
    use crate::linalg::Random;
    use crate::operators::Layout;
    use crate::run::Monitor;

    #[test]
    fn it_is_the_matrix_of_the_lifted_problem() {
        let (cpu, monitor, random) = (Cpu::<f64>::default(), Monitor::default(), &mut Random::new(3));
        let made =
            [DistanceQmp::new(70).generate(), DistanceQmp::new(8).generate(), PhaseRetrieval::new(40).generate()];
        for qmp in made.map(|made| made.unwrap().qmp) {
            let layouts = [qmp.corner(), qmp.lifted(), qmp].map(|qmp| Layout::new(&qmp));
            let [corner, lifted, own] = layouts.each_ref().map(|layout| Operators::new(&cpu, layout, &monitor));
            let [z, v] =
                [lifted.new_weights().len, lifted.layout.qmp.n].map(|len| Vector::from_host(random.unit_vector(len)));
            let [mut found, mut expected] = [(); 2].map(|()| [cpu.zeros(v.len), cpu.zeros(z.len)]);
            let mut slack = SlackMatrix::new(&own, Some(&corner));
            slack.assemble(&z);
            slack.apply(&mut found[0], &v, None);
            slack.forms(&mut found[1], &v);
            lifted.gradient(&mut expected[0], 0.0, &z, &v);
            lifted.bilinear(&mut expected[1], &v, &v);
            for (found, expected) in found.iter().zip(&expected) {
                assert!(found.host().iter().zip(expected.host()).all(|(a, b)| (a - b).abs() < 1e-14));
            }
        }
    }
}
