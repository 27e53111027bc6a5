//! What the unit tests share.

use crate::certificate::{Certifier, Criteria, with_certifier};
use crate::presolve::{Model, Preparation};
use crate::run::Monitor;
use crate::{Problem, Qmp};

/// Lends `test` a certifier of the QMP in its own units.
pub fn certified(qmp: Qmp, tolerance: f64, test: impl for<'c> FnOnce(&'c Certifier<'c>)) {
    let problem = Problem::from(qmp);
    let model = Model::new(&problem, Preparation::Unscaled).unwrap();
    with_certifier(&model, Criteria::new(tolerance, 0), &Monitor::default(), test);
}

/// The results on one thread and on three.
pub fn on_threads<R: Send>(work: impl Fn() -> R + Sync) -> [R; 2] {
    [1, 3].map(|threads| rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(&work))
}
