//! The rank-one terms of all the functions, as Gᵀ diag(weights) G. Their cost is in the passes over G.

use std::cell::{RefCell, RefMut};
use std::collections::HashMap;
use std::sync::Arc;

use super::{Assembled, Both};
use crate::backend::{Backend, Pairs, Vector};
use crate::linalg::{DeviceSparse, Sparse};

/// G·X for some block X, or nothing if there are no rank-one terms.
#[derive(Default)]
pub struct Along(Option<Vector>);

impl Along {
    /// The block that this was made from.
    pub fn of<'v>(&'v self, block: &'v Vector) -> Operand<'v> {
        Operand { along: self.0.as_ref(), ..block.into() }
    }
}

/// A block, with its product by G if that has been kept.
#[derive(Clone, Copy)]
pub struct Operand<'v> {
    pub(super) block: &'v Vector,
    along: Option<&'v Vector>,
    /// The block is one column, and may have further entries after those of the problem's rows.
    is_column: bool,
}

impl<'v> Operand<'v> {
    pub(super) fn column(vector: &'v Vector) -> Self {
        Self { is_column: true, ..vector.into() }
    }

    pub(super) fn width(self, height: usize) -> usize {
        if self.is_column { 1 } else { self.block.shape(height).width }
    }
}

impl<'v> From<&'v Vector> for Operand<'v> {
    fn from(block: &'v Vector) -> Self {
        Self { block, along: None, is_column: false }
    }
}

pub struct Terms {
    vectors: Both<DeviceSparse>,
    pub weights: Both<DeviceSparse>,
    /// (t, t) for each term t.
    own_pairs: Pairs,
    /// Three blocks with a row for each term, by their width.
    blocks: RefCell<HashMap<usize, [Vector; 3]>>,
    dots: RefCell<Vector>,
}

impl Terms {
    pub fn new(backend: &dyn Backend, [vectors, weights]: &[Both<Sparse>; 2]) -> Self {
        let count = vectors.forward.csr.height();
        let own_pairs = backend.pairs(&Arc::new((0..count as u32).map(|term| [term, term]).collect()));
        let (blocks, dots) = (RefCell::default(), RefCell::new(backend.zeros(count)));
        Self { vectors: vectors.on(backend), weights: weights.on(backend), own_pairs, blocks, dots }
    }

    pub fn count(&self) -> usize {
        self.dots.borrow().len
    }

    fn room(&self, backend: &dyn Backend, width: usize) -> RefMut<'_, [Vector; 3]> {
        let len = self.count() * width;
        let new = || [(); 3].map(|()| backend.zeros(len));
        RefMut::map(self.blocks.borrow_mut(), |blocks| blocks.entry(width).or_insert_with(new))
    }

    pub fn project(&self, backend: &dyn Backend, along: &mut Along, x: &Vector, width: usize) {
        let len = self.count() * width;
        along.0.take_if(|old| old.len != len);
        self.along(backend, x.into(), along.0.get_or_insert_with(|| backend.zeros(len)), width);
    }

    /// G·X, which is formed in `room` unless it has been kept.
    fn along<'v>(&self, backend: &dyn Backend, x: Operand<'v>, room: &'v mut Vector, width: usize) -> &'v Vector {
        x.along.unwrap_or_else(|| {
            backend.product(room, 0.0, 1.0, self.vectors.forward.times(x.block, width), None);
            room
        })
    }

    /// out = keep · out + Gᵀ Σ diag(weights) G X, over at least one matrix with its X.
    pub fn apply_sum(
        &self,
        backend: &dyn Backend,
        out: &mut Vector,
        keep: f64,
        parts: &[(&Assembled, Operand<'_>)],
        width: usize,
    ) {
        let [sum, part, room] = &mut *self.room(backend, width);
        for (at, &(matrix, x)) in parts.iter().enumerate() {
            let along = self.along(backend, x, room, width);
            backend.scale_rows(if at == 0 { sum } else { part }, &matrix.term_weights, along);
            if at > 0 {
                backend.add(sum, 1.0, &[(1.0, part)]);
            }
        }
        backend.product(out, keep, 1.0, self.vectors.back.times(sum, width), None);
    }

    /// outᵢ += the terms' share of ⟨Aᵢx, y⟩.
    pub fn add_bilinear(&self, backend: &dyn Backend, out: &mut Vector, [x, y]: [Operand<'_>; 2], width: usize) {
        let [for_x, for_y, _] = &mut *self.room(backend, width);
        let of_x = self.along(backend, x, for_x, width);
        let of_y = if std::ptr::eq(x.block, y.block) { of_x } else { self.along(backend, y, for_y, width) };
        let dots = &mut *self.dots.borrow_mut();
        backend.pair_dots(dots, &self.own_pairs, of_x, of_y, width);
        backend.product(out, 1.0, 0.5, self.weights.back.times(dots, 1), None);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::backend::Cpu;
    use crate::generate::PhaseRetrieval;
    use crate::linalg::Random;
    use crate::operators::{Layout, Operators};
    use crate::run::Monitor;

    #[test]
    fn with_its_products_kept_a_hessian_passes_over_the_data_twice() {
        let (qmp, random) = (PhaseRetrieval::new(100).generate().unwrap().qmp, &mut Random::new(1));
        let (layout, cpu, monitor) = (Layout::new(&qmp), Cpu::<f64>::default(), Monitor::default());
        assert!(layout.terms.as_ref().unwrap()[0].forward.csr.is_dense());
        let operators = Operators::new(&cpu, &layout, &monitor);
        let [x, d] = [(); 2].map(|()| Vector::from_host(random.unit_vector(qmp.n * 8)));
        let matrix = operators.assembled(&random.unit_vector(qmp.m() + 1));
        let (mut slopes, [mut plain, mut kept]) = (operators.new_weights(), [(); 2].map(|()| cpu.zeros(x.len)));

        let [mut of_x, mut of_d] = [(); 2].map(|()| Along::default());
        operators.project(&mut of_x, &x);
        let pass = cpu.work().bytes_moved;
        operators.slopes(&mut slopes, &x, &d);
        operators.gradient(&mut plain, 0.0, &slopes, &x);
        operators.apply(&mut plain, 1.0, &matrix, &d, None);
        let before = cpu.work().bytes_moved;
        operators.project(&mut of_d, &d);
        operators.slopes(&mut slopes, of_x.of(&x), of_d.of(&d));
        operators.add_gradient_and_product(&mut kept, (&slopes, of_x.of(&x)), (&matrix, of_d.of(&d)), None);

        // B and the vectors move less than one more pass would.
        assert_eq!([(before - pass) / pass, (cpu.work().bytes_moved - before) / pass], [6, 2]);
        assert!(plain.host().iter().zip(kept.host()).all(|(a, b)| (a - b).abs() < 1e-13));
    }
}
