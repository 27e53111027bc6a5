//! The kernels that stream through dense arrays.

use rayon::prelude::*;

use super::Real;
use super::machine::{CHUNK, for_chunks, sum_chunks, sum_pieces, vectorised};

/// ⟨left[t], right⟩ of one piece, on the calling thread.
fn dots<T: Real, const N: usize, const LANES: usize>(left: [&[T]; N], right: &[T]) -> [f64; N] {
    let (whole, rest) = right.as_chunks::<LANES>();
    let left_whole = left.map(|left| &left.as_chunks::<LANES>().0[..whole.len()]);
    let lanes = vectorised!({
        let mut lanes = [[T::ZERO; LANES]; N];
        for (at, right) in whole.iter().enumerate() {
            for t in 0..N {
                for lane in 0..LANES {
                    lanes[t][lane] += left_whole[t][at][lane] * right[lane];
                }
            }
        }
        lanes
    });
    std::array::from_fn(|t| {
        let rest = left[t][whole.len() * LANES..].iter().zip(rest).map(|(&x, &y)| x * y);
        lanes[t].into_iter().chain(rest).map(T::wide).sum()
    })
}

/// ⟨x, y⟩ of one piece.
pub fn dot<T: Real>(x: &[T], y: &[T]) -> f64 {
    dots::<T, 1, 16>([x], y)[0]
}

/// ⟨x, y⟩ of two rows of one length, in independent lanes.
#[inline(always)]
pub fn row_dot<T: Real>(x: &[T], y: &[T]) -> T {
    let ((x, x_rest), (y, y_rest)) = (x.as_chunks::<4>(), y.as_chunks::<4>());
    let sums = x.iter().zip(y).fold([T::ZERO; 4], |sums, (x, y)| std::array::from_fn(|c| sums[c] + x[c] * y[c]));
    x_rest.iter().zip(y_rest).fold((sums[0] + sums[2]) + (sums[1] + sums[3]), |sum, (&x, &y)| sum + x * y)
}

/// ⟨x, y⟩.
pub fn long_dot<T: Real>(x: &[T], y: &[T]) -> f64 {
    sum_chunks((), (x.len(), CHUNK, 1), |range, ()| dot(&x[range.clone()], &y[range]))
}

/// out = keep · out + a·x + b·y on one piece. With no `keep`, `out` is not read.
pub fn update<T: Real>(out: &mut [T], keep: Option<T>, terms: &[(T, &[T])]) {
    vectorised!(match (keep, terms) {
        (None, []) => out.fill(T::ZERO),
        (Some(keep), []) => out.iter_mut().for_each(|o| *o = keep * *o),
        (None, &[(a, x)]) => out.iter_mut().zip(x).for_each(|(o, &x)| *o = a * x),
        (Some(keep), &[(a, x)]) => out.iter_mut().zip(x).for_each(|(o, &x)| *o = keep * *o + a * x),
        (None, &[(a, x), (b, y)]) => out.iter_mut().zip(x).zip(y).for_each(|((o, &x), &y)| *o = a * x + b * y),
        (Some(keep), &[(a, x), (b, y)]) => {
            out.iter_mut().zip(x).zip(y).for_each(|((o, &x), &y)| *o = keep * *o + a * x + b * y);
        }
        _ => unreachable!("an update has at most two terms"),
    });
}

/// out = keep · out + Σ factor · term, and ‖out‖² if `with_norm`.
pub fn combine<T: Real>(out: &mut [T], keep: Option<T>, terms: &[(T, &[T])], with_norm: bool) -> f64 {
    let len = out.len();
    sum_chunks(out, (len, CHUNK, terms.len().div_ceil(2).max(1)), |range, out| {
        let piece = |term: usize| (terms[term].0, &terms[term].1[range.clone()]);
        for first in (0..terms.len().max(1)).step_by(2) {
            let keep = if first == 0 { keep } else { Some(T::of(1.0)) };
            match terms.len() - first {
                0 => update(out, keep, &[]),
                1 => update(out, keep, &[piece(first)]),
                _ => update(out, keep, &[piece(first), piece(first + 1)]),
            }
        }
        if with_norm { dot(out, out) } else { 0.0 }
    })
}

/// x += α·p and r −= α·Ap, and ‖r‖² if `with_norm`.
pub fn cg_step<T: Real>(x: &mut [T], r: &mut [T], p: &[T], ap: &[T], alpha: f64, with_norm: bool) -> f64 {
    sum_chunks((x, r), (p.len(), CHUNK, 2), |range, (x, r)| {
        update(x, Some(T::of(1.0)), &[(T::of(alpha), &p[range.clone()])]);
        update(r, Some(T::of(1.0)), &[(T::of(-alpha), &ap[range])]);
        if with_norm { dot(r, r) } else { 0.0 }
    })
}

/// All ⟨left[i], right[j]⟩ in one pass, so that each piece is fetched from memory once.
pub fn gram<T: Real>(out: &mut [T], left: &[&[T]], right: &[&[T]]) {
    const TASK: usize = 4 * CHUNK;
    let len = left.first().map_or(0, |first| first.len());
    let task = |task: usize| {
        let mut sums = vec![0.0; left.len() * right.len()];
        for from in (task * TASK..len.min((task + 1) * TASK)).step_by(CHUNK) {
            let range = from..len.min(from + CHUNK);
            for (j, vector) in right.iter().map(|vector| &vector[range.clone()]).enumerate() {
                let (fours, rest) = left.as_chunks::<4>();
                let of_fours =
                    fours.iter().flat_map(|four| dots::<T, 4, 8>(four.map(|left| &left[range.clone()]), vector));
                let of_rest = rest.iter().map(|left| dot(&left[range.clone()], vector));
                of_fours.chain(of_rest).enumerate().for_each(|(i, part)| sums[i * right.len() + j] += part);
            }
        }
        sums
    };
    let tasks: Vec<Vec<f64>> = (0..len.div_ceil(TASK)).into_par_iter().map(task).collect();
    for (at, out) in out.iter_mut().enumerate() {
        *out = T::of(tasks.iter().map(|sums| sums[at]).sum());
    }
}

/// Row i of `out` is weights[i] times row i of `x`.
pub fn scale_rows<T: Real>(out: &mut [T], weights: &[T], x: &[T], width: usize) {
    if width != 1 {
        return for_rows(out, width, |row, out| {
            out.iter_mut().zip(&x[row * width..]).for_each(|(out, &x)| *out = weights[row] * x);
        });
    }
    for_chunks(out, (x.len(), CHUNK, 1), |range, out| {
        out.iter_mut().zip(&weights[range.clone()]).zip(&x[range]).for_each(|((out, &weight), &x)| *out = weight * x);
    });
}

/// Applies `change` to each row of `out`, with its number.
pub fn for_rows<T: Real>(out: &mut [T], width: usize, change: impl Fn(usize, &mut [T]) + Sync) {
    let len = out.len();
    if len > 0 {
        for_chunks(out, (len, CHUNK.next_multiple_of(width), 1), |range, out| {
            (range.start / width..).zip(out.chunks_exact_mut(width)).for_each(|(row, out)| change(row, out));
        });
    }
}

/// F and C of [`Backend::project`](crate::backend::Backend::project) at the scale t.
fn free_and_clamped<T: Real>([y, centre, lower]: [&[T]; 3], t: f64) -> (f64, f64) {
    const RUN: usize = 256;
    let (len, share, rest) = (y.len(), T::of(t), T::of(1.0 - t));
    let mut clamped = vec![0.0; len.div_ceil(CHUNK)];
    let free = sum_pieces(clamped.as_mut_slice(), 0..len.div_ceil(CHUNK), len, &|piece| piece, &|piece, clamped| {
        let range = piece * CHUNK..len.min((piece + 1) * CHUNK);
        let (mut sums, mut offsets) = ([0.0; 2], [[T::ZERO; RUN]; 2]);
        for from in range.clone().step_by(RUN) {
            let own = y[from..range.end].iter().zip(&centre[from..]).zip(&lower[from..]);
            let [free, active] = offsets.each_mut().map(|offsets| &mut offsets[..RUN.min(range.end - from)]);
            vectorised!({
                for ((free, active), ((&y, &centre), &lower)) in free.iter_mut().zip(active.iter_mut()).zip(own) {
                    let is_clamped = share * y + rest * centre < lower;
                    *free = if is_clamped { T::ZERO } else { y - centre };
                    *active = if is_clamped { lower - centre } else { T::ZERO };
                }
            });
            sums = [sums[0] + dot(free, free), sums[1] + dot(active, active)];
        }
        clamped[0] = sums[1];
        sums[0]
    });
    (free, clamped.iter().sum())
}

/// The projection of [`Backend::project`](crate::backend::Backend::project).
pub fn project<T: Real>(y: &mut [T], [centre, lower, upper]: [&[T]; 3], radius: Option<f64>, rounds: usize) {
    let round = |t: f64, radius: f64| {
        let (free, clamped) = free_and_clamped([y, centre, lower], t);
        let slack = (radius * radius - clamped).max(0.0);
        if free <= slack { 1.0 } else { (slack / free).sqrt() }
    };
    let (len, t) = (y.len(), radius.map_or(1.0, |radius| (0..rounds).fold(0.0, |t, _| round(t, radius))));
    let (share, rest) = (T::of(t), T::of(1.0 - t));
    for_chunks(y, (len, CHUNK, 2), |range, y| {
        let bounds = centre[range.clone()].iter().zip(&lower[range.clone()]).zip(&upper[range]);
        for (y, ((&centre, &lower), &upper)) in y.iter_mut().zip(bounds) {
            let blend = share * *y + rest * centre;
            let raised = if blend < lower { lower } else { blend };
            *y = if raised > upper { upper } else { raised };
        }
    });
}

/// Returns the sum of [`Backend::dual_step`](crate::backend::Backend::dual_step), whose arrays these are.
pub fn dual_step<T: Real>(weights: &mut [T], given: [&[T]; 5]) -> f64 {
    let (len, half, one) = (weights.len(), T::of(0.5), T::of(1.0));
    sum_chunks(weights, (len, CHUNK, 4), |range, weights| {
        let [forms, constants, penalties, lower, upper] = given.map(|all| &all[range.start..][..weights.len()]);
        let mut room = [[T::ZERO; CHUNK]; 2];
        let [changes, violations] = room.each_mut().map(|room| &mut room[..weights.len()]);
        vectorised!({
            for i in 0..weights.len() {
                let (multiplier, step) = (weights[i], penalties[i] * (half * forms[i] + constants[i]));
                let estimate = if multiplier + step < lower[i] { lower[i] } else { multiplier + step };
                weights[i] = if estimate > upper[i] { upper[i] } else { estimate };
                changes[i] = weights[i] - multiplier;
                violations[i] = changes[i] / if penalties[i] > T::ZERO { penalties[i] } else { one };
            }
        });
        dot(weights, constants) - dot(changes, violations) / 2.0
    })
}
