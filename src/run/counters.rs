//! The work of one solve. It is counted and not timed, so it is the same on any machine.

use std::cell::{Cell, RefCell};

use crate::{Phase, Work};

/// A back end's totals.
#[derive(Clone, Copy, Default)]
pub struct Spent {
    pub work: Work,
    pub seconds: f64,
}

#[derive(Clone, Copy, Default)]
pub struct Tally {
    /// The passes over the sparse data, the sum of their widths, and the greatest.
    pub passes: f64,
    pub columns: f64,
    pub widest: usize,
    /// Other work, in multiplications of such a pass.
    pub other: f64,
}

/// Where kernels ran.
#[derive(Clone, Copy)]
pub enum Kernels {
    /// On the CPU in f64, where no back end was chosen.
    Host,
    /// There too, but in f32.
    HostInF32,
    Chosen,
}

#[derive(Default)]
pub struct Counters {
    /// Block products.
    pub products: Cell<f64>,
    tally: Cell<Tally>,
    iterations: Cell<u64>,
    /// The phases in the order in which they began, each with the number of its last iteration.
    phases: RefCell<Vec<(Phase, u64)>>,
    random_tests: Cell<u64>,
    /// For each kind of [`Kernels`].
    kernels: Cell<[Spent; 3]>,
}

fn add(total: Work, after: Work, before: Work) -> Work {
    Work {
        dispatches: total.dispatches + after.dispatches - before.dispatches,
        readbacks: total.readbacks + after.readbacks - before.readbacks,
        bytes_uploaded: total.bytes_uploaded + after.bytes_uploaded - before.bytes_uploaded,
        bytes_downloaded: total.bytes_downloaded + after.bytes_downloaded - before.bytes_downloaded,
        bytes_moved: total.bytes_moved + after.bytes_moved - before.bytes_moved,
        ..total
    }
}

impl Counters {
    /// Counts a pass over the sparse data with `width` columns, where a full block has `k`.
    pub fn count_product(&self, width: usize, k: usize) {
        self.products.update(|products| products + (width as f64 / k.max(1) as f64).min(1.0));
        let Tally { passes, columns, widest, other } = self.tally();
        let (passes, columns) = (passes + 1.0, columns + width as f64);
        self.tally.set(Tally { passes, columns, widest: widest.max(width), other });
    }

    /// Counts work that is no such pass.
    pub fn count_other(&self, multiplications: f64) {
        self.tally.update(|old| Tally { other: old.other + multiplications, ..old });
    }

    /// Adds what a back end's totals have grown by since `before`.
    pub fn count_kernels(&self, kernels: Kernels, after: Spent) {
        self.count_kernels_since(Spent::default(), kernels, after);
    }

    /// The same for a back end that had spent this much before the solve.
    pub fn count_kernels_since(&self, before: Spent, kernels: Kernels, after: Spent) {
        let mut all = self.kernels.get();
        let Spent { work, seconds } = all[kernels as usize];
        all[kernels as usize] =
            Spent { work: add(work, after.work, before.work), seconds: seconds + after.seconds - before.seconds };
        self.kernels.set(all);
    }

    /// Counts an outer iteration, and returns its number.
    pub fn count_iteration(&self, phase: Phase) -> u64 {
        self.iterations.update(|count| count + 1);
        let (mut phases, number) = (self.phases.borrow_mut(), self.iterations.get());
        match phases.iter_mut().find(|known| known.0 == phase) {
            Some(known) => known.1 = number,
            None => phases.push((phase, number)),
        }
        number
    }

    /// Counts a random test that a proof rests on, and returns its number.
    pub fn count_random_test(&self) -> u64 {
        self.random_tests.update(|count| count + 1);
        self.random_tests.get()
    }

    pub fn tally(&self) -> Tally {
        self.tally.get()
    }

    pub fn phases(&self) -> Vec<Phase> {
        self.phases.borrow().iter().map(|known| known.0).collect()
    }

    /// The last phase that looked for the optimum itself.
    pub fn source(&self) -> Option<Phase> {
        let is_search =
            |known: &&(Phase, u64)| !matches!(known.0, Phase::Centring | Phase::Rounding | Phase::RaySearch);
        self.phases.borrow().iter().filter(is_search).max_by_key(|known| known.1).map(|known| known.0)
    }

    pub fn has_used_f32(&self) -> bool {
        self.kernels.get()[Kernels::HostInF32 as usize].work != Work::default()
    }

    pub fn kernel_seconds(&self) -> f64 {
        self.kernels.get().iter().map(|spent| spent.seconds).sum()
    }

    /// The totals. The kernels counted are the host's only if no other back end ran.
    pub fn work(&self) -> Work {
        let [host, in_f32, chosen] = self.kernels.get().map(|spent| spent.work);
        let kernels = if chosen == Work::default() { add(host, in_f32, Work::default()) } else { chosen };
        Work { products: self.products.get().ceil() as u64, iterations: self.iterations.get(), ..kernels }
    }
}
