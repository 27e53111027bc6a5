//! Adds up the partial sums that a kernel's workgroups leave, in a tree whose every level is short.

use std::sync::Arc;

use super::{Buffer, Gpu, Kernel, LANES, Params, Window};
use crate::backend::Recurrence;

impl Gpu {
    /// One of the two scratch arrays, of at least `len` elements.
    pub(super) fn scratch(&self, which: usize, len: usize) -> Arc<Buffer> {
        let scratch = &mut self.scratch.borrow_mut()[which];
        if scratch.len < len {
            *scratch = Arc::new(self.queue.borrow_mut().allocate(len, self.real_bytes()));
        }
        Arc::clone(scratch)
    }

    /// The array in which kernels leave their partial sums, of at least `len` elements.
    pub(super) fn partials(&self, len: usize) -> Arc<Buffer> {
        self.scratch(0, len)
    }

    /// One level of `reductions` trees with `sums` leaves each. The results go to `out`, `stride` apart from `first` on.
    fn fold(&self, from: &Buffer, reductions: usize, sums: usize, out: Window<'_>, [first, stride]: [usize; 2]) {
        let kernel = Kernel::new("fold", self.tuning.sums_per_lane, &[]);
        let runs = kernel.groups(sums).max(1);
        let params = Params::new(&[], &[sums, runs, first, stride]).over(0..sums);
        self.dispatch(&kernel, &[from.window(0..reductions * sums), out], &params, reductions * runs, None);
    }

    /// Folds the partial sums until one workgroup can finish each reduction. Returns where they
    /// are then, and how many each has.
    fn shorten(&self, reductions: usize, mut sums: usize) -> (Arc<Buffer>, usize) {
        let (run, mut from, mut level) = (LANES * self.tuning.sums_per_lane, self.partials(0), 0);
        while sums > run {
            level += 1;
            let len = reductions * sums.div_ceil(run);
            let to = self.scratch(level % 2, len);
            self.fold(&from, reductions, sums, to.window(0..len), [0, 1]);
            (from, sums) = (to, sums.div_ceil(run));
        }
        (from, sums)
    }

    /// Adds up `sums` partial sums for each of `reductions`, into `out`, `stride` apart from `first` on.
    pub(super) fn finish_into(&self, reductions: usize, sums: usize, out: &Buffer, [first, stride]: [usize; 2]) {
        let (partials, sums) = self.shorten(reductions, sums);
        let window = out.window(first..first + (reductions - 1) * stride + 1);
        self.fold(&partials, reductions, sums, window, [first, stride]);
    }

    /// Adds up `sums` partial sums, and applies case `words[0]` of `recurrence.wgsl`.
    fn finish_with(&self, sums: usize, words: [usize; 2], radius: f64) {
        let (partials, sums) = self.shorten(1, sums);
        let params = Params::new(&[radius.into()], &words).over(0..sums);
        self.dispatch(&Kernel::new("recurrence", 1, &[]), &[partials.window(0..sums)], &params, 1, None);
    }

    pub(super) fn finish(&self, sums: usize, recurrence: Recurrence) {
        let words = match recurrence {
            Recurrence::Store(slot) => [0, slot as usize],
            Recurrence::CgStart => [1, 0],
            Recurrence::CgCurvature => [2, 0],
            Recurrence::CgResidual => [3, 0],
            Recurrence::LanczosDiagonal => [4, 0],
            Recurrence::LanczosOffDiagonal => [5, 0],
            Recurrence::Momentum => [6, 0],
            Recurrence::AdaGrad => [7, 0],
            Recurrence::LanczosStart => [8, 0],
        };
        self.finish_with(sums, words, 0.0);
    }

    /// The sum is the clamped part of a round of the projection onto a ball.
    pub(super) fn finish_ball(&self, sums: usize, radius: f64) {
        self.finish_with(sums, [9, 0], radius);
    }
}
