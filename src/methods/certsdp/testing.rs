//! A context on the paper's family, for the unit tests.

use crate::Problem;
use crate::certificate::Criteria;
use crate::generate::{DistanceQmp, Planted};
use crate::methods::context::Context;
use crate::methods::context::with_context;
use crate::model::{Model, Preparation};
use crate::run::monitor::Monitor;

pub fn with_planted(test: impl for<'c> FnOnce(&'c Context<'c>, &Planted, &[f64])) {
    let planted = DistanceQmp { k: 3, m: 4, ..DistanceQmp::new(60) }.generate().unwrap();
    let problem = Problem::from(planted.qmp.clone());
    let model = Model::new(&problem, Preparation::Unscaled).unwrap();
    let gamma = planted.gamma.as_ref().unwrap().as_slice();
    with_context(&model, None, Criteria::new(1e-12, 0), &Monitor::default(), |context| test(context, &planted, gamma));
}

pub fn scaled(gamma: &[f64], factor: f64) -> Vec<f64> {
    gamma.iter().map(|value| factor * value).collect()
}
