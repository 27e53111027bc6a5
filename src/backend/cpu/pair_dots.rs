//! The `pair_dots` kernel: out[e] = ⟨x_i, y_j⟩ + ⟨x_j, y_i⟩ for each pair e = (i, j) of rows.

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

use super::Real;
use super::machine::{AHEAD, NEAR_BYTES, TILE, for_chunks, prefetch, vectorised, with_width};
use super::product::DENSE_ROWS;
use super::stream::row_dot;
use crate::backend::Shape;

/// From this width a dense product is the faster, if it has at most so many entries for each pair.
const DENSE: (usize, usize) = (16, 8);

pub fn ragged<T: Real>(out: &mut [T], pairs: &[[u32; 2]], x: &[T], y: &[T], shape: &Shape) {
    for_chunks(out, (pairs.len(), 1024, 8), |range, out| {
        for (out, ends) in out.iter_mut().zip(&pairs[range]) {
            let [i, j] = ends.map(|row| shape.span(row as usize));
            let across = |x: &[T], y: &[T]| x.iter().zip(y).map(|(x, y)| x.wide() * y.wide()).sum::<f64>();
            *out = T::of(across(&x[i.clone()], &y[j.clone()]) + across(&x[j], &y[i]));
        }
    });
}

pub fn uniform<T: Real>(out: &mut [T], pairs: &[[u32; 2]], x: &[T], y: &[T], width: usize) {
    let height = x.len() / width;
    if width >= DENSE.0 && height * height <= DENSE.1 * pairs.len() {
        return dense(out, pairs, x, y, width);
    }
    for_chunks(out, (pairs.len(), 1024, 2 * width), |range, out| {
        let pairs = &pairs[range];
        if width <= TILE {
            with_width!(width, W => narrow::<T, W>(out, pairs, x.as_chunks().0, y.as_chunks().0));
        } else {
            wide(out, pairs, x, y, width);
        }
    });
}

/// From the whole of XYᵀ.
fn dense<T: Real>(out: &mut [T], pairs: &[[u32; 2]], x: &[T], y: &[T], width: usize) {
    let height = x.len() / width;
    let (mut all, right) =
        (vec![T::ZERO; height * height], MatRef::from_row_major_slice(&y[..height * width], height, width));
    for_chunks(&mut all[..], (height * height, DENSE_ROWS * height, width / 4), |range, all| {
        let (first, count) = (range.start / height, range.len() / height);
        let left = MatRef::from_row_major_slice(&x[first * width..][..count * width], count, width);
        let target = MatMut::from_row_major_slice_mut(all, count, height);
        matmul(target, Accum::Replace, left, right.transpose(), T::of(1.0), Par::Seq);
    });
    for_chunks(out, (pairs.len(), 1024, 4), |range, out| {
        let at = |row: u32, col: u32| all[row as usize * height + col as usize];
        out.iter_mut().zip(&pairs[range]).for_each(|(out, &[i, j])| *out = at(i, j) + at(j, i));
    });
}

fn narrow<T: Real, const W: usize>(out: &mut [T], pairs: &[[u32; 2]], x: &[[T; W]], y: &[[T; W]]) {
    let (far, y) = (size_of_val(x) > NEAR_BYTES, &y[..x.len()]);
    vectorised!({
        for (pair, (out, &[i, j])) in out.iter_mut().zip(pairs).enumerate() {
            if far && let Some(&[_, later]) = pairs.get(pair + AHEAD / 2) {
                prefetch(x.as_flattened(), later as usize * W, W);
                prefetch(y.as_flattened(), later as usize * W, W);
            }
            let (xi, xj, yi, yj) = (&x[i as usize], &x[j as usize], &y[i as usize], &y[j as usize]);
            let mut lanes: [T; 4] =
                std::array::from_fn(|c| if c < W { xi[c] * yj[c] + xj[c] * yi[c] } else { T::ZERO });
            for c in 4..W {
                lanes[c % 4] += xi[c] * yj[c] + xj[c] * yi[c];
            }
            *out = (lanes[0] + lanes[2]) + (lanes[1] + lanes[3]);
        }
    });
}

fn wide<T: Real>(out: &mut [T], pairs: &[[u32; 2]], x: &[T], y: &[T], width: usize) {
    let span = |row: u32| row as usize * width..(row as usize + 1) * width;
    vectorised!({
        for (pair, (out, &[i, j])) in out.iter_mut().zip(pairs).enumerate() {
            if let Some(&[_, later]) = pairs.get(pair + AHEAD / 4) {
                prefetch(x, span(later).start, width);
                prefetch(y, span(later).start, width);
            }
            *out = row_dot(&x[span(i)], &y[span(j)]) + row_dot(&x[span(j)], &y[span(i)]);
        }
    });
}
