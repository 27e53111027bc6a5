//! Facial reduction of the dual: drops a row of A(γ) for each null vector that it has at every γ with c + Fᵀγ = 0.
//!
//! Equalities do that to a moment matrix. The rest of A(γ) is then semidefinite only if all of it is, and can be definite.
//! The vectors are those of one random γ that a second confirms.

use super::dependent::{Effort, free_equations};
use super::restriction::restrict;
use crate::Qmp;
use crate::linalg::{Echelon, Random, worst};
use crate::presolve::Stack;
use crate::problem::FunctionRef;
use crate::structure::Blocks;

/// An entry of A(γ) for the two γ, and the size of its terms.
struct Sample {
    col: usize,
    values: [f64; 2],
    terms: f64,
}

/// Two random γ that meet the equations, after the objective's weight, and the sizes that they were drawn at.
fn random_weights(qmp: &Qmp, equations: &Echelon<f64>, random: &mut Random) -> ([Vec<f64>; 2], Vec<f64>) {
    let size = |function: FunctionRef<'_>| {
        let entries = function.matrix.iter().copied().chain(function.linear.entries(1));
        Some(worst(entries.map(|entry| entry.value.abs()))).filter(|size| size.is_normal()).unwrap_or(1.0)
    };
    let objective = size(qmp.objective());
    let sizes: Vec<f64> = qmp.functions.iter().map(|function| objective / size(function)).collect();
    let draw = |()| {
        let mut weights: Vec<f64> = sizes.iter().map(|size| size * random.normal()).collect();
        weights[0] = 1.0;
        equations.complete(&mut weights[1..], 1.0);
        weights
    };
    ([(); 2].map(draw), sizes)
}

/// The rows of A(γ), with zeros where its terms cancel.
fn sampled_rows(qmp: &Qmp, weights: &[Vec<f64>; 2], sizes: &[f64], tolerance: f64) -> Vec<Vec<Sample>> {
    let mut rows = Vec::from_iter((0..qmp.n).map(|_| Vec::new()));
    for (index, function) in qmp.functions.iter().enumerate() {
        let own = [weights[0][index], weights[1][index]];
        let size = worst([sizes[index], own[0].abs(), own[1].abs()]);
        for (row, col, value) in function.both_triangles() {
            rows[row].push(Sample { col, values: own.map(|weight| weight * value), terms: size * value.abs() });
        }
    }
    for row in &mut rows {
        row.sort_by_key(|sample| sample.col);
        row.dedup_by(|next, kept| {
            let repeats = next.col == kept.col;
            if repeats {
                (kept.values, kept.terms) =
                    ([0, 1].map(|at| kept.values[at] + next.values[at]), kept.terms + next.terms);
            }
            repeats
        });
        let has_cancelled = |sample: &Sample| sample.values.iter().all(|value| value.abs() <= tolerance * sample.terms);
        row.iter_mut().filter(|sample| has_cancelled(sample)).for_each(|sample| sample.values = [0.0; 2]);
    }
    rows
}

/// The rows of a block that its null vectors need most, one for each. Any others would leave Y larger.
fn null_rows(
    rows: &[&[Sample]],
    place: impl Fn(usize) -> usize,
    effort: &mut Effort,
    random: &mut Random,
) -> Vec<usize> {
    let size = |row: &&[Sample]| worst(row.iter().map(|sample| sample.terms)).max(f64::MIN_POSITIVE).sqrt();
    let sizes: Vec<f64> = rows.iter().map(size).collect();
    let probe: Vec<f64> = sizes.iter().map(|size| random.normal() / size).collect();
    let (scales, entries) = (sizes.iter().map(|size| size.recip()).collect(), rows.iter().copied().flatten());
    let mut slack = Echelon::<f64>::new(scales, entries.map(|sample| place(sample.col)), effort.tolerance);
    let (mut nulls, mut independent) = (Echelon::<f64>::new(sizes, [], effort.tolerance), Vec::new());
    for (at, row) in rows.iter().enumerate() {
        if slack.work + nulls.work > effort.allowance {
            break;
        }
        let column = Vec::from_iter(row.iter().map(|sample| (place(sample.col), sample.values[0])));
        match slack.push(&column, row.iter().map(|sample| sample.values[1] * probe[place(sample.col)]).sum()) {
            None => independent.push(at),
            Some(dependent) if dependent.mismatch.is_none() => {
                let vector = independent.iter().copied().zip(slack.combination(&dependent)).chain([(at, -1.0)]);
                nulls.push(&Vec::from_iter(vector), 0.0);
                nulls.work += at as f64;
            }
            Some(_) => {}
        }
    }
    effort.allowance -= slack.work + nulls.work;
    nulls.basic_rows().collect()
}

/// A problem with rank-one terms is left alone.
pub fn drop_null_rows(qmp: &Qmp, mut effort: Effort, stack: &mut Stack) -> Option<Qmp> {
    if qmp.terms().next().is_some() {
        return None;
    }
    let (random, blocks, mut keeps) = (&mut Random::new(0), Blocks::new(qmp, &[]), vec![true; qmp.n]);
    let (weights, sizes) = random_weights(qmp, &free_equations(qmp, effort).0, random);
    let samples = sampled_rows(qmp, &weights, &sizes, effort.tolerance);
    for block in (0..blocks.count()).filter(|&block| !samples[blocks.first_row(block)].is_empty()) {
        let own: Vec<usize> = blocks.rows(block).collect();
        let rows = Vec::from_iter(own.iter().map(|&row| &samples[row][..]));
        let place = |row: usize| own.partition_point(|&earlier| earlier < row);
        null_rows(&rows, place, &mut effort, random).into_iter().for_each(|at| keeps[own[at]] = false);
    }
    restrict(qmp, keeps, vec![true; qmp.m()], stack)
}
