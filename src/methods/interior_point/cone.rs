//! Arithmetic on block-diagonal matrices.

use std::sync::atomic::{AtomicBool, Ordering};

use super::dense::{self, TILE, Watch, run_tasks};
use super::program::Block;
use super::tile::Real;
use crate::run::{Monitor, Step};

/// Small blocks are gathered into tasks of about this many multiplications, so that none has a cost of its own.
const TASK: usize = 1 << 18;

/// The blocks' shapes, and the monitor that long work looks at.
#[derive(Clone, Copy)]
pub struct Cone<'a, 'b, T> {
    pub blocks: &'a [Block<T>],
    pub monitor: &'a Monitor<'b>,
}

impl<T: Real> Cone<'_, '_, T> {
    /// Runs `work` on each block of `out`. Small blocks share the threads, and a large one has them all.
    fn each(&self, out: &mut [T], work: impl Fn(&Block<T>, &mut [T], Watch) -> Step<()> + Sync) -> Step<()> {
        let (mut tasks, mut blocks, mut rest) = (Vec::new(), self.blocks, out);
        while let Some(first) = blocks.first() {
            let (mut count, mut cost, mut len) = (0, 0, 0);
            while let Some(block) = blocks.get(count).filter(|next| cost < TASK && (count == 0 || next.order <= TILE)) {
                (count, cost, len) = (count + 1, cost + T::COST * (block.order + 4).pow(3), len + block.range().len());
            }
            let (values, later) = rest.split_at_mut(len);
            if first.order > TILE {
                work(first, values, Some(self.monitor))?;
            } else {
                tasks.push((cost, (&blocks[..count], values)));
            }
            (blocks, rest) = (&blocks[count..], later);
        }
        run_tasks(Some(self.monitor), tasks, |(blocks, values)| {
            let start = blocks[0].range().start;
            for block in blocks {
                let unwatched = work(block, &mut values[block.range().start - start..block.range().end - start], None);
                debug_assert!(unwatched.is_ok(), "only a monitor halts work");
            }
        })
    }

    /// The Cholesky factor, in the lower triangles. `None` if the matrix is not positive definite.
    pub fn factor(&self, matrix: &[T]) -> Step<Option<Vec<T>>> {
        let (mut lower, definite) = (matrix.to_vec(), AtomicBool::new(true));
        self.each(&mut lower, |block, lower, watch| {
            if !dense::cholesky(lower, block.order, watch)? {
                definite.store(false, Ordering::Relaxed);
            }
            Ok(())
        })?;
        Ok(definite.into_inner().then_some(lower))
    }

    /// The inverse of the matrix that has this Cholesky factor.
    pub fn inverse(&self, lower: &[T]) -> Step<Vec<T>> {
        let mut out = vec![T::ZERO; lower.len()];
        self.each(&mut out, |block, out, watch| dense::invert(out, &lower[block.range()], block.order, watch))?;
        Ok(out)
    }

    /// The symmetric part of (a b) c.
    pub fn sandwich(&self, a: &[T], b: &[T], c: &[T]) -> Step<Vec<T>> {
        let (mut left, mut out) = (vec![T::ZERO; a.len()], vec![T::ZERO; a.len()]);
        self.each(&mut left, |block, left, watch| {
            dense::add_square_product(left, &a[block.range()], &b[block.range()], block.order, watch)
        })?;
        self.each(&mut out, |block, out, watch| {
            dense::add_square_product(out, &left[block.range()], &c[block.range()], block.order, watch)?;
            dense::symmetrise(out, block.order);
            Ok(())
        })?;
        Ok(out)
    }
}

/// Adds a multiple of the identity to these blocks.
pub fn add_identity<'a, T: Real>(blocks: impl IntoIterator<Item = &'a Block<T>>, matrix: &mut [T], multiple: f64) {
    for block in blocks {
        matrix[block.range()].iter_mut().step_by(block.order + 1).for_each(|value| *value += T::from(multiple));
    }
}

pub fn trace<T: Real>(blocks: &[Block<T>], matrix: &[T]) -> f64 {
    T::total(blocks.iter().flat_map(|block| matrix[block.range()].iter().step_by(block.order + 1)).copied()).rounded()
}
