//! A search on the paper's family, for the unit tests.

use crate::generate::{DistanceQmp, Planted};
use crate::methods::{Goal, Placement, Search, with_context};

pub fn with_planted(test: impl FnOnce(&mut Search<'_>, &Planted, &[f64])) {
    let planted = DistanceQmp { k: 3, m: 4, ..DistanceQmp::new(60) }.generate().unwrap();
    let gamma = planted.gamma.as_ref().unwrap().as_slice();
    crate::testing::certified(planted.qmp.clone(), 1e-12, |certifier| {
        with_context(certifier, Placement::default(), |context| {
            test(&mut Search::new(context, Goal::QuickProof), &planted, gamma);
        });
    });
}

pub fn scaled(gamma: &[f64], factor: f64) -> Vec<f64> {
    gamma.iter().map(|value| factor * value).collect()
}
