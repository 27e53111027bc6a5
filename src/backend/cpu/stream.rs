//! The kernels that stream through dense arrays.

use rayon::prelude::*;

use super::machine::{CHUNK, sum_chunks, vectorised};
use super::real::Real;

/// ⟨x, y⟩ of one piece, on the calling thread.
pub fn dot<T: Real>(x: &[T], y: &[T]) -> f64 {
    const LANES: usize = 16;
    let ((x_whole, x_rest), (y_whole, y_rest)) = (x.as_chunks::<LANES>(), y.as_chunks::<LANES>());
    let lanes = vectorised(
        #[inline(always)]
        || {
            let mut lanes = [T::ZERO; LANES];
            for (x, y) in x_whole.iter().zip(y_whole) {
                for lane in 0..LANES {
                    lanes[lane] += x[lane] * y[lane];
                }
            }
            lanes
        },
    );
    let rest = x_rest.iter().zip(y_rest).map(|(&x, &y)| x * y);
    lanes.into_iter().chain(rest).map(T::wide).sum()
}

/// ⟨x, y⟩.
pub fn long_dot<T: Real>(x: &[T], y: &[T]) -> f64 {
    sum_chunks((), (x.len(), CHUNK, 1), |range, ()| dot(&x[range.clone()], &y[range]))
}

/// out = keep · out + a·x + b·y on one piece. With no `keep`, `out` is not read.
pub fn update<T: Real>(out: &mut [T], keep: Option<T>, terms: &[(T, &[T])]) {
    vectorised(
        #[inline(always)]
        || match (keep, terms) {
            (None, []) => out.fill(T::ZERO),
            (Some(keep), []) => out.iter_mut().for_each(|o| *o = keep * *o),
            (None, &[(a, x)]) => out.iter_mut().zip(x).for_each(|(o, &x)| *o = a * x),
            (Some(keep), &[(a, x)]) => out.iter_mut().zip(x).for_each(|(o, &x)| *o = keep * *o + a * x),
            (None, &[(a, x), (b, y)]) => out.iter_mut().zip(x).zip(y).for_each(|((o, &x), &y)| *o = a * x + b * y),
            (Some(keep), &[(a, x), (b, y)]) => {
                out.iter_mut().zip(x).zip(y).for_each(|((o, &x), &y)| *o = keep * *o + a * x + b * y);
            }
            _ => unreachable!("an update has at most two terms"),
        },
    );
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
    const PIECE: usize = CHUNK / 2;
    const TASK: usize = 8 * PIECE;
    let len = left.first().map_or(0, |first| first.len());
    let task = |task: usize| {
        let mut sums = vec![0.0; left.len() * right.len()];
        for from in (task * TASK..len.min((task + 1) * TASK)).step_by(PIECE) {
            let range = from..len.min(from + PIECE);
            for (at, sum) in sums.iter_mut().enumerate() {
                *sum += dot(&left[at / right.len()][range.clone()], &right[at % right.len()][range.clone()]);
            }
        }
        sums
    };
    let tasks: Vec<Vec<f64>> = (0..len.div_ceil(TASK)).into_par_iter().map(task).collect();
    for (at, out) in out.iter_mut().enumerate() {
        *out = T::of(tasks.iter().map(|sums| sums[at]).sum());
    }
}

/// Applies `change` to each row of `out`, with its number.
pub fn for_rows<T: Real>(out: &mut [T], width: usize, change: impl Fn(usize, &mut [T]) + Sync) {
    let len = out.len();
    if len > 0 {
        sum_chunks(out, (len, CHUNK.next_multiple_of(width), 1), |range, out| {
            (range.start / width..).zip(out.chunks_exact_mut(width)).for_each(|(row, out)| change(row, out));
            0.0
        });
    }
}

/// The projection of [`Backend::project`](crate::backend::Backend::project).
pub fn project<T: Real>(y: &mut [T], [centre, lower, upper]: [&[T]; 3], radius: Option<f64>, rounds: usize) {
    let towards = |t: f64, y: T, centre: T| (T::of(t) * y + T::of(1.0 - t) * centre).wide();
    let mut t = 1.0;
    if let Some(radius) = radius {
        t = 0.0;
        for _ in 0..rounds {
            let (mut free, mut clamped) = (0.0, 0.0);
            for ((&y, &centre), &lower) in y.iter().zip(centre).zip(lower) {
                if towards(t, y, centre) < lower.wide() {
                    clamped += (lower - centre).wide().powi(2);
                } else {
                    free += (y - centre).wide().powi(2);
                }
            }
            let room = (radius * radius - clamped).max(0.0);
            t = if free <= room { 1.0 } else { (room / free).sqrt() };
        }
    }
    for (i, y) in y.iter_mut().enumerate() {
        *y = T::of(towards(t, *y, centre[i]).max(lower[i].wide()).min(upper[i].wide()));
    }
}
