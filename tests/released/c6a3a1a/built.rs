//! The problems that have a solution in `files/`, and that no format holds as they are.

use certsdp::nalgebra::{self, DVector, dmatrix};
use certsdp::sprs::CsVec;
use certsdp::{Block, LinearForm, Measurement, Pose, PoseGraph, Problem, Sdp};

/// From terms of (block, row, column, weight).
fn form(terms: &[(usize, usize, usize, f64)]) -> LinearForm {
    terms.iter().fold(LinearForm::new(), |form, &(block, row, col, weight)| form.entry(block, row, col, weight))
}

/// An entry of block 0.
fn y(row: usize, col: usize, weight: f64) -> LinearForm {
    form(&[(0, row, col, weight)])
}

fn trace(order: usize) -> LinearForm {
    (0..order).fold(LinearForm::new(), |form, at| form.entry(0, at, at, 1.0))
}

pub fn problem(name: &str) -> Problem {
    let two = Sdp::builder(&[Block::Matrix(2)]);
    let builder = match name {
        "free" => Sdp::builder(&[Block::Matrix(2), Block::Free(2), Block::Diagonal(1)])
            .minimise(form(&[(1, 0, 0, 1.0), (1, 1, 1, 1.0), (2, 0, 0, 2.0)]))
            .equal(trace(2).entry(1, 0, 0, -1.0), 0.0)
            .equal(y(0, 1, 1.0), 1.0)
            .equal(form(&[(1, 1, 1, 1.0), (2, 0, 0, 1.0)]), -3.0),
        "least" => two.minimise(trace(2)).at_least(y(0, 1, 1.0), 1.0).equal(y(0, 0, 1.0), 2.0).at_most(y(1, 1, 1.0), 5.0),
        "greatest" => {
            two.maximise(y(0, 1, 2.0)).at_most(y(0, 0, 1.0), 1.0).equal(y(1, 1, 1.0), 4.0).at_least(y(0, 1, 1.0), -1.0)
        }
        "repeated" => two
            .minimise(y(0, 1, 2.0))
            .equal(y(0, 0, 1.0), 1.0)
            .equal(y(1, 1, 1.0), 1.0)
            .equal(y(0, 0, 1.0), 1.0)
            .equal(y(1, 1, 2.0), 2.0),
        "rank-one" => Sdp::builder(&[Block::Matrix(3)])
            .minimise(trace(3).rank_one(0, 0.5, &CsVec::new(3, vec![0, 1], vec![1.0, -1.0])))
            .equal(LinearForm::new().rank_one(0, 2.0, &CsVec::new(3, vec![0, 1, 2], vec![1.0, 2.0, 2.0])), 9.0),
        "no-point" => two.minimise(y(0, 0, 1.0)).at_most(trace(2), 1.0).at_least(y(0, 1, 1.0), 1.0),
        "no-floor" => Sdp::builder(&[Block::Matrix(2), Block::Free(1)])
            .minimise(form(&[(1, 0, 0, 1.0)]))
            .equal(y(0, 0, 1.0).entry(1, 0, 0, 1.0), 0.0)
            .equal(y(1, 1, 1.0), 1.0),
        "rotations" => {
            let turn = |(from, to, angle): (i64, i64, f64)| {
                let rotation = dmatrix![angle.cos(), -angle.sin(); angle.sin(), angle.cos()];
                Measurement::new(from, to, Pose { rotation, translation: DVector::zeros(2) })
            };
            let turns = [(3, 7, 2.0), (7, 9, 2.1), (9, 3, 2.0)].map(turn);
            return PoseGraph::new(turns.to_vec()).unwrap().rotations_only().into();
        }
        _ => panic!("no problem is called {name}"),
    };
    builder.build().unwrap().into()
}
