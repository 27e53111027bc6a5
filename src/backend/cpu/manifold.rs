//! The kernels for rows that lie on a manifold: `sphere_step`, `tangent_step` and `inverse_cholesky`.

use super::Real;
use super::machine::{CHUNK, Divisible, sum_chunks, sum_pieces, vectorised};
use super::stream::{dot, row_dot, update};
use crate::backend::{Shape, SphereStep};

const L: usize = SphereStep::PACK;

/// The arrays that a step writes, which are cut between rows.
pub struct Written<'a, T> {
    pub width: usize,
    pub blocks: (&'a mut [T], &'a mut [T]),
    pub per_row: (&'a mut [T], &'a mut [T]),
}

impl<T: Send> Divisible for Written<'_, T> {
    fn divide(self, rows: usize) -> (Self, Self) {
        let (width, blocks, per_row) = (self.width, self.blocks.divide(rows * self.width), self.per_row.divide(rows));
        (Self { width, blocks: blocks.0, per_row: per_row.0 }, Self { width, blocks: blocks.1, per_row: per_row.1 })
    }
}

/// Returns ⟨R, X⁺ − X⟩.
pub fn step<T: Real>(written: Written<'_, T>, gradient: &[T], sizes: &[T], beta: f64) -> f64 {
    let (width, rows) = (written.width, CHUNK.div_ceil(written.width).next_multiple_of(L));
    sum_pieces(written, 0..sizes.len().div_ceil(rows), 4 * gradient.len(), &|piece| piece * rows, &|piece, written| {
        let (gradient, sizes) = (&gradient[piece * rows * width..], &sizes[piece * rows..]);
        vectorised!(step_rows(written, gradient, sizes, T::of(beta)))
    })
}

/// The sums of the lanes of `L` rows, which are added as whole vectors.
#[inline(always)]
fn totals<T: Real>(rows: &[[T; L]; L]) -> [T; L] {
    // Without this barrier the compiler vectorises the loop that fills the lanes only two at a time.
    let rows = std::hint::black_box(rows);
    let halves: [[T; 4]; L] = lanes(|row| std::array::from_fn(|at| rows[row][at] + rows[row][at + 4]));
    lanes(|row| (halves[row][0] + halves[row][1]) + (halves[row][2] + halves[row][3]))
}

#[inline(always)]
fn lanes<T>(lane: impl FnMut(usize) -> T) -> [T; L] {
    std::array::from_fn(lane)
}

/// Takes `L` rows at a time, so that their square roots are one instruction, and `L` numbers of a row at a time.
/// In the names of the sums, r = g − λy and e = y − x.
#[inline(always)]
fn step_rows<T: Real>(written: Written<'_, T>, gradient: &[T], sizes: &[T], beta: T) -> f64 {
    let Written { width, blocks: (x, y), per_row: (multipliers, norms) } = written;
    let (packs, one, mut uphill) = (width / L, T::of(1.0), [T::ZERO; L]);
    let (x, y, gradient) = (x.as_chunks_mut::<L>().0, y.as_chunks_mut::<L>().0, gradient.as_chunks::<L>().0);
    let blocks = gradient.chunks(L * packs).zip(x.chunks_mut(L * packs).zip(y.chunks_mut(L * packs)));
    let per_row = sizes.chunks(L).zip(multipliers.chunks_mut(L).zip(norms.chunks_mut(L)));
    for ((g, (x, y)), (sizes, (multipliers, norms))) in blocks.zip(per_row) {
        let (count, g, y) = (multipliers.len(), &g[..x.len()], &mut y[..x.len()]);
        let (mut gy, mut yy) = ([[T::ZERO; L]; L], [[T::ZERO; L]; L]);
        for row in 0..count {
            let [mut along, mut square] = [[T::ZERO; L]; 2];
            for at in row * packs..(row + 1) * packs {
                along = lanes(|c| along[c] + g[at][c] * y[at][c]);
                square = lanes(|c| square[c] + y[at][c] * y[at][c]);
            }
            (gy[row], yy[row]) = (along, square);
        }
        // Absent rows are taken as unit ones with no gradient.
        yy[count..].iter_mut().for_each(|square| square[0] = one);
        let (gy, yy) = (totals(&gy), totals(&yy));
        let lambda = lanes(|row| gy[row] / yy[row]);

        let [mut rr, mut re, mut ee] = [[[T::ZERO; L]; L]; 3];
        for row in 0..count {
            let mut sums = [[T::ZERO; L]; 3];
            for at in row * packs..(row + 1) * packs {
                let (r, e) = (lanes(|c| g[at][c] - lambda[row] * y[at][c]), lanes(|c| y[at][c] - x[at][c]));
                sums = [
                    lanes(|c| sums[0][c] + r[c] * r[c]),
                    lanes(|c| sums[1][c] + r[c] * e[c]),
                    lanes(|c| sums[2][c] + e[c] * e[c]),
                ];
            }
            [rr[row], re[row], ee[row]] = sums;
        }
        let (rr, re, ee) = (totals(&rr), totals(&re), totals(&ee));
        let sizes = lanes(|row| sizes.get(row).copied().unwrap_or(one));
        let step = lanes(|row| one / (sizes[row] + lambda[row].abs()));
        // x_scale and y_scale normalise x⁺ and y⁺. Since r ⊥ y, ‖y − step·r‖² = ‖y‖² + step²‖r‖².
        let x_scale = lanes(|row| one / (yy[row] + step[row] * step[row] * rr[row]).sqrt());
        // ⟨x⁺, x⟩ gives the norm of x⁺ + β(x⁺ − x).
        let cosine = lanes(|row| x_scale[row] * (T::of(0.5) * (yy[row] + one - ee[row]) + step[row] * re[row]));
        let y_scale = lanes(|row| one / (one + T::of(2.0) * beta * (one + beta) * (one - cosine[row])).sqrt());
        uphill = lanes(|row| uphill[row] + re[row] - step[row] * x_scale[row] * rr[row]);
        let norm = lanes(|row| rr[row].sqrt());

        for row in 0..count {
            (multipliers[row], norms[row]) = (lambda[row], norm[row]);
            for at in row * packs..(row + 1) * packs {
                let (old, ahead, g) = (x[at], y[at], g[at]);
                let next = lanes(|c| x_scale[row] * (ahead[c] - step[row] * (g[c] - lambda[row] * ahead[c])));
                (x[at], y[at]) = (next, lanes(|c| y_scale[row] * (next[c] + beta * (next[c] - old[c]))));
            }
        }
    }
    uphill.into_iter().map(T::wide).sum()
}

/// The image, the solution and the residual.
type CgBlocks<'a, T> = (&'a mut [T], (&'a mut [T], &'a mut [T]));

/// Returns ⟨r, z⟩.
pub fn tangent_step<T: Real>(written: CgBlocks<'_, T>, [x, direction]: [&[T]; 2], weights: &[T], alpha: f64) -> f64 {
    let (width, alpha) = (x.len() / weights.len(), T::of(alpha));
    sum_chunks(written, (x.len(), CHUNK.next_multiple_of(width), 4), |range, (image, (solution, residual))| {
        update(solution, Some(T::of(1.0)), &[(alpha, &direction[range.clone()])]);
        let per_row = x[range.clone()].chunks_exact(width).zip(&weights[range.start / width..]);
        let rows = per_row.zip(image.chunks_exact_mut(width).zip(residual.chunks_exact_mut(width)));
        vectorised!({
            for ((x, &weight), (image, residual)) in rows {
                let normal = row_dot(image, x) / row_dot(x, x);
                for ((image, residual), &x) in image.iter_mut().zip(residual).zip(x) {
                    *residual -= alpha * (*image - normal * x);
                    *image = weight * *residual;
                }
            }
        });
        dot(residual, image)
    })
}

/// Replaces a packed lower triangle by the inverse of its Cholesky factor.
fn invert_factor<T: Real>(values: &mut [T]) {
    let (order, one, at) = ((2 * values.len()).isqrt(), T::of(1.0), |i: usize, j: usize| i * (i + 1) / 2 + j);
    // The factor, with its diagonal inverted.
    for (i, j) in (0..order).flat_map(|i| (0..=i).map(move |j| (i, j))) {
        let sum = (0..j).fold(values[at(i, j)], |sum, k| sum - values[at(i, k)] * values[at(j, k)]);
        let inverse_root = || if sum > T::ZERO { one / sum.sqrt() } else { one };
        values[at(i, j)] = if j < i { sum * values[at(j, j)] } else { inverse_root() };
    }
    for (i, j) in (0..order).flat_map(|i| (0..i).map(move |j| (i, j))) {
        let sum = (j..i).fold(T::ZERO, |sum, k| sum + values[at(i, k)] * values[at(k, j)]);
        values[at(i, j)] = -sum * values[at(i, i)];
    }
}

pub fn inverse_cholesky<T: Real>(triangles: &mut [T], shape: &Shape) {
    let start = |piece: usize| shape.start(piece * CHUNK);
    sum_pieces(triangles, 0..shape.height.div_ceil(CHUNK), 8 * shape.size(), &start, &|piece, own| {
        for span in (piece * CHUNK..shape.height.min((piece + 1) * CHUNK)).map(|row| shape.span(row)) {
            invert_factor(&mut own[span.start - start(piece)..span.end - start(piece)]);
        }
        0.0
    });
}
