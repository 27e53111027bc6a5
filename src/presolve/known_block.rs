//! Brings an SDP with a known block, UᵀYU = Z, to the form of a QMP, and its answer back.
//!
//! With Y = VVᵀ, turn V so that UᵀV = [L 0], where Z = LLᵀ. That determines k pivot rows of V from
//! the others, which are X: V_P = [E 0] − HX. For a fixed principal submatrix H = 0 and E = L.

use std::borrow::Cow;
use std::sync::Arc;

use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

use super::{Presolve, PrimalDual, Role, Transform};
use crate::Qmp;
use crate::linalg::{Random, Shape, Tall, add_row, row_dot, two_sum, worst};
use crate::problem::{Entry, Function, FunctionRef, Functions, Linear, RankOne, merged};
use crate::structure::known_block::KnownBlock;

type SparseVector = Vec<(u32, f64)>;

#[derive(Clone, Copy)]
enum Place {
    Free(u32),
    Pivot(u32),
}

struct Reduction {
    sdp: Qmp,
    places: Vec<Place>,
    pivots: Vec<usize>,
    /// The inverse of the pivot rows of U.
    pivot_inverse: DMatrix<f64>,
    /// E.
    offset: DMatrix<f64>,
    /// The rows of H.
    coupling: Vec<SparseVector>,
    /// The constraints that the QMP keeps, counted from 0.
    kept: Vec<usize>,
    /// The others, which only fix the block: Aᵢ = UΣᵢUᵀ.
    fixing: Vec<(usize, DMatrix<f64>)>,
}

/// Σ weight · vector.
fn sparse_sum<'a>(parts: impl IntoIterator<Item = (f64, &'a SparseVector)>) -> SparseVector {
    let scaled = parts.into_iter().flat_map(|(weight, vector)| {
        vector.iter().map(move |&(row, value)| Entry { row, col: 0, value: weight * value })
    });
    merged(scaled.collect()).iter().map(|entry| (entry.row, entry.value)).collect()
}

fn sparse_norm(vector: &SparseVector) -> f64 {
    vector.iter().map(|entry| entry.1 * entry.1).sum::<f64>().sqrt()
}

/// Gaussian elimination with partial pivoting picks the rows.
fn choose_pivots(basis: &[SparseVector]) -> Option<Vec<usize>> {
    let (mut columns, mut pivots) = (basis.to_vec(), Vec::new());
    for first in 0..columns.len() {
        let column = columns[first].iter().filter(|entry| !pivots.contains(&(entry.0 as usize)));
        let &(row, value) = column.max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()))?;
        pivots.push(row as usize);
        for later in first + 1..columns.len() {
            columns[later] =
                sparse_sum([(1.0, &columns[later]), (-element(&columns[later], row) / value, &columns[first])]);
        }
    }
    Some(pivots)
}

fn element(vector: &SparseVector, row: u32) -> f64 {
    vector.binary_search_by_key(&row, |entry| entry.0).map_or(0.0, |at| vector[at].1)
}

/// Eliminates the subspace that the caller gave, or else one that the constraints fix.
pub fn eliminate(presolve: &mut Presolve<'_>) {
    let Some(sdp) = presolve.sdp else { return };
    let given = sdp.known.as_ref().map(|(basis, z)| KnownBlock::given(basis, z));
    let known = given.or_else(|| KnownBlock::find(&presolve.qmp));
    if let Some((reduction, qmp, data_error)) = known.and_then(|known| Reduction::new(&presolve.qmp, &known)) {
        presolve.qmp = qmp.with_remainder(if data_error == 0.0 { reduction.remainder() } else { Vec::new() });
        presolve.data_error += data_error;
        presolve.is_hinted = sdp.known.is_some();
        presolve.stack.push(Arc::new(reduction));
    }
}

impl Reduction {
    /// The reduction, its QMP and that QMP's data error. `None` if the block leaves no variable, or if the QMP would be
    /// much larger than the SDP.
    fn new(sdp: &Qmp, known: &KnownBlock) -> Option<(Self, Qmp, f64)> {
        let k = known.basis.len();
        let pivots = choose_pivots(&known.basis).filter(|_| k < sdp.n)?;
        let mut places = vec![Place::Free(0); sdp.n];
        (0..).zip(&pivots).for_each(|(a, &row)| places[row] = Place::Pivot(a));
        let free = places.iter_mut().filter(|place| matches!(place, Place::Free(_)));
        (0..).zip(free).for_each(|(row, place)| *place = Place::Free(row));
        let pivot_inverse = DMatrix::from_fn(k, k, |a, b| element(&known.basis[b], pivots[a] as u32)).try_inverse()?;
        let offset = pivot_inverse.tr_mul(&known.z.clone().cholesky()?.l());
        let (coupling, kept, fixing) = Default::default();
        let mut reduction = Self { sdp: sdp.clone(), places, pivots, pivot_inverse, offset, coupling, kept, fixing };
        let free: Vec<SparseVector> = known.basis.iter().map(|column| reduction.split(column).0).collect();
        reduction.coupling =
            (0..k).map(|a| sparse_sum((0..k).map(|b| (reduction.pivot_inverse[(b, a)], &free[b])))).collect();

        let spread: usize = reduction.coupling.iter().map(Vec::len).sum();
        let touches = |function: &FunctionRef<'_>| function.curved_rows().any(|row| reduction.is_pivot(row as u32));
        let entries = sdp.functions.iter().map(FunctionRef::stored_entries).sum::<usize>();
        let allowed = 8 * (entries + sdp.n * k) + 1_000_000;
        if spread > 0 && sdp.functions.iter().filter(touches).count() * spread * k > allowed {
            return None;
        }

        let probe = reduction.factor_of(&Tall::random(&Shape::uniform(sdp.n - k, 1), 1.0, &mut Random::new(0)), 0.0);
        let mut misfit = 0.0_f64;
        for (index, function) in sdp.constraints().enumerate() {
            match reduction.fixing_matrix(function, &probe, &known.z) {
                Some((sigma, own)) => {
                    misfit = misfit.max(own);
                    reduction.fixing.push((index, sigma));
                }
                None => reduction.kept.push(index),
            }
        }
        let is_kept = |index: usize| index == 0 || reduction.kept.binary_search(&(index - 1)).is_ok();
        let chosen = sdp.functions.par_iter().enumerate().filter(|(index, _)| is_kept(*index));
        let functions: Functions = chosen.map(|(_, function)| reduction.reduce(function)).collect();
        let is_rounded = |(index, lost): (usize, FunctionRef<'_>)| !lost.is_constant() && !is_kept(index);
        let data_error = match reduction.is_implied() {
            true if misfit == 0.0 && !sdp.remainders().any(is_rounded) && reduction.is_exact(&known.z) => 0.0,
            true => 4.0 * misfit + 4.0 * (k + 1) as f64 * f64::EPSILON,
            false => f64::INFINITY,
        };
        Some((reduction, Qmp::from_tidy(sdp.n - k, k, functions), data_error))
    }

    fn is_pivot(&self, row: u32) -> bool {
        matches!(self.places[row as usize], Place::Pivot(_))
    }

    /// The SDP's remainder in the QMP, by the numbers of its functions there.
    fn remainder(&self) -> Vec<(usize, Function)> {
        let kept = std::iter::once(0).chain(self.kept.iter().map(|index| index + 1));
        kept.map_while(|index| self.sdp.exact().remainder(index)).map(|lost| self.reduce(lost)).enumerate().collect()
    }

    /// The constraints fix the whole block, which is then no assumption.
    fn is_implied(&self) -> bool {
        let (k, mut basis) = (self.pivots.len(), Vec::<DMatrix<f64>>::new());
        for (_, sigma) in &self.fixing {
            let left = basis.iter().fold(sigma.clone(), |left, unit| &left - unit * unit.dot(&left));
            if left.norm() > 1e-6 * sigma.norm() {
                basis.push(left.normalize());
            }
        }
        basis.len() >= k * (k + 1) / 2
    }

    /// The block is an identity on some rows, and no sum was rounded on the way to the QMP.
    fn is_exact(&self, z: &DMatrix<f64>) -> bool {
        let is_pivot = |row: u32| self.is_pivot(row);
        let sum_is_exact = |function: FunctionRef<'_>| {
            let corner = function.matrix.iter().filter(|entry| entry.row == entry.col && is_pivot(entry.row));
            let through = function.rank_one.iter().filter(|term| term.vector.iter().any(|g| is_pivot(g.0)));
            // A lone term with ±1 on one of those rows gives B = ±weight·g.
            let is_alone = function.matrix.is_empty() && function.rank_one.len() == 1;
            let splits_exactly = |RankOne { weight, vector }: &RankOne| {
                vector.iter().filter(|g| is_pivot(g.0)).map(|g| g.1.abs()).eq([1.0])
                    && vector.iter().all(|g| weight.mul_add(g.1, -weight * g.1) == 0.0)
            };
            if !through.clone().all(|term| is_alone && splits_exactly(term)) {
                return false;
            }
            let whole = corner.map(|entry| entry.value).chain(through.map(|term| term.weight));
            let mut parts = whole.map(|value| value / 2.0).filter(|&part| part != 0.0);
            let lost = parts.next().map_or(0.0, |part| two_sum(function.constant, part).1);
            lost == 0.0 && parts.next().is_none()
        };
        let is_an_identity = self.offset.is_identity(0.0) && z.is_identity(0.0);
        is_an_identity && self.coupling.iter().all(Vec::is_empty) && self.sdp.functions.iter().all(sum_is_exact)
    }

    /// A vector's free rows, renumbered, and its pivot rows.
    fn split(&self, vector: &SparseVector) -> (SparseVector, DVector<f64>) {
        let (mut free, mut pivot) = (Vec::new(), DVector::zeros(self.pivots.len()));
        for &(row, value) in vector {
            match self.places[row as usize] {
                Place::Free(row) => free.push((row, value)),
                Place::Pivot(a) => pivot[a as usize] = value,
            }
        }
        (free, pivot)
    }

    /// Σ with A = UΣUᵀ, if A vanishes on the probe, a random vector with Uᵀw = 0, and Z meets the constraint.
    /// With it, how nearly both hold.
    fn fixing_matrix(&self, function: FunctionRef<'_>, probe: &Tall, z: &DMatrix<f64>) -> Option<(DMatrix<f64>, f64)> {
        let in_support = |row: u32| match self.places[row as usize] {
            Place::Pivot(_) => true,
            Place::Free(row) => self.coupling.iter().any(|h| element(h, row) != 0.0),
        };
        if function.inequality || !function.curved_rows().all(|row| in_support(row as u32)) {
            return None;
        }
        let (mut image, mut corner) = (Vec::new(), DMatrix::zeros(z.nrows(), z.nrows()));
        for (row, col, value) in function.both_triangles() {
            image.push(Entry::new(row, 0, value * probe.values[col]));
            if let (Place::Pivot(a), Place::Pivot(b)) = (self.places[row], self.places[col]) {
                corner[(a as usize, b as usize)] = value;
            }
        }
        let mut size = worst(image.iter().map(|entry| entry.value.abs()));
        for term in function.rank_one {
            let (along, pivot) = (term.along(probe)[0], self.split(&term.vector).1);
            let largest =
                |part: &dyn Fn(usize) -> f64| worst(term.vector.iter().map(|g| (g.1 * part(g.0 as usize)).abs()));
            size = size.max(largest(&|_| term.weight) * largest(&|row| probe.values[row]));
            image.extend(term.vector.iter().map(|&(row, g)| Entry { row, col: 0, value: term.weight * g * along }));
            corner += term.weight * &pivot * pivot.transpose();
        }
        let sigma = &self.pivot_inverse * corner * self.pivot_inverse.transpose();
        let terms = sigma.component_mul(z) / 2.0;
        let share = |error: f64, size: f64| if error == 0.0 { 0.0 } else { error / size };
        let left = share(worst(merged(image).iter().map(|entry| entry.value.abs())), size);
        let missed = share((terms.sum() + function.constant).abs(), terms.abs().sum());
        (left <= 1e-11 && missed <= 1e-12).then_some((sigma, left.max(missed)))
    }

    fn reduce(&self, function: FunctionRef<'_>) -> Function {
        let k = self.pivots.len();
        let mut reduced = function.constant_part();
        let is_free = |entry: &&Entry| !self.is_pivot(entry.row) && !self.is_pivot(entry.col);
        let free = function.matrix.iter().filter(is_free).count();
        reduced.matrix.reserve_exact(free);
        let (mut border, mut corner) = (Vec::<SparseVector>::new(), Vec::new());
        for &Entry { row, col, value } in function.matrix {
            match (self.places[row as usize], self.places[col as usize]) {
                (Place::Free(row), Place::Free(col)) => reduced.matrix.push(Entry { row, col, value }),
                (Place::Pivot(a), Place::Pivot(b)) => corner.push((a as usize, b as usize, value)),
                (Place::Free(row), Place::Pivot(a)) | (Place::Pivot(a), Place::Free(row)) => {
                    if border.is_empty() {
                        border.resize_with(k, || Vec::with_capacity((function.matrix.len() - free) / k));
                    }
                    border[a as usize].push((row, value));
                }
            }
        }
        if border.is_empty() && corner.is_empty() && function.rank_one.is_empty() {
            return reduced;
        }
        border.resize(k, Vec::new());
        let mut pivot_block = DMatrix::zeros(k, k);
        corner.into_iter().for_each(|(a, b, value)| (pivot_block[(a, b)], pivot_block[(b, a)]) = (value, value));

        // B = Σ vector · rowᵀ, with (F_WP − HᵀF_PP) E from the entries.
        let mut outer: Vec<(SparseVector, DVector<f64>)> = Vec::new();
        reduced.constant += (&pivot_block * &self.offset).dot(&self.offset) / 2.0;
        for (a, (column, h)) in border.into_iter().zip(&self.coupling).enumerate() {
            let corner = pivot_block.row(a);
            let through = |weight: f64| corner.iter().map(move |value| weight * value).zip(&self.coupling);
            if !h.is_empty() {
                // A gains h fᵀ + f hᵀ = ((h + f)(h + f)ᵀ − (h − f)(h − f)ᵀ)/2, after balancing their norms.
                let f = sparse_sum(through(0.5).chain([(-1.0, &column)]));
                let (h_norm, f_norm) = (sparse_norm(h), sparse_norm(&f));
                for sign in [1.0, -1.0].into_iter().filter(|_| f_norm > 0.0) {
                    let vector = sparse_sum([(1.0 / h_norm, h), (sign / f_norm, &f)]);
                    reduced.rank_one.push(RankOne { weight: sign * h_norm * f_norm / 2.0, vector });
                }
            }
            let coupled = self.coupling.iter().any(|h| !h.is_empty());
            let column = if coupled { sparse_sum(through(-1.0).chain([(1.0, &column)])) } else { column };
            outer.push((column, self.offset.row(a).transpose()));
        }
        for term in function.rank_one {
            // gᵀV = (g_W − Hᵀg_P)ᵀX + g_PᵀE
            let (free, pivot) = self.split(&term.vector);
            let vector = sparse_sum(pivot.iter().map(|g| -g).zip(&self.coupling).chain([(1.0, &free)]));
            let shift = self.offset.tr_mul(&pivot);
            reduced.constant += term.weight * shift.norm_squared() / 2.0;
            outer.push((vector.clone(), term.weight * shift));
            reduced.rank_one.push(RankOne { weight: term.weight, vector });
        }
        reduced.rank_one.retain(|term| !term.vector.is_empty());
        reduced.linear = self.sum_outer_products(&outer);
        reduced
    }

    fn sum_outer_products(&self, outer: &[(SparseVector, DVector<f64>)]) -> Linear {
        let (k, n) = (self.pivots.len(), self.places.len() - self.pivots.len());
        let entries = || {
            outer.iter().flat_map(|(vector, row)| {
                let columns = (0..).zip(row.iter()).filter(|(_, weight)| **weight != 0.0);
                columns.flat_map(|(col, weight)| {
                    vector.iter().map(move |&(row, value)| Entry { row, col, value: weight * value })
                })
            })
        };
        let count = |(vector, row): &(SparseVector, DVector<f64>)| {
            vector.len() * row.iter().filter(|weight| **weight != 0.0).count()
        };
        if 2 * outer.iter().map(count).sum::<usize>() <= n * k {
            return Linear::Sparse(merged(entries().collect()));
        }
        let mut dense = Tall::zeros(n, k);
        entries().for_each(|entry| dense.row_mut(entry.row as usize)[entry.col as usize] += entry.value);
        Linear::Dense(Arc::new(dense.values))
    }

    /// The rows of X in their places, and V_P = offset · [E 0] − HX.
    fn factor_of(&self, x: &Tall, offset: f64) -> Tall {
        let width = |place: &Place| if let Place::Free(row) = place { x.row(*row as usize).len() } else { x.width };
        Tall::filled(&Shape::of_widths(self.places.iter().map(width)), |row, out| match self.places[row] {
            Place::Free(row) => out.copy_from_slice(x.row(row as usize)),
            Place::Pivot(a) => {
                out.iter_mut().zip(&self.offset.row(a as usize)).for_each(|(out, value)| *out = offset * value);
                self.coupling[a as usize].iter().for_each(|&(row, h)| add_row(out, -h, x.row(row as usize)));
            }
        })
    }

    /// The X of a factor, in any orientation.
    fn variables(&self, factor: &Tall, role: Role) -> Tall {
        let k = self.pivots.len();
        let factor = factor.with_width(factor.width.max(k));
        let free: Vec<usize> =
            (0..self.places.len()).filter(|&row| matches!(self.places[row], Place::Free(_))).collect();
        let x = Tall::from_rows(free.len(), factor.width, |row, out| out.copy_from_slice(factor.row(free[row])));
        // V_P + HX = EW, where the k rows of W are orthonormal; the QR factors of [Wᵀ I] complete them.
        let mut fixed = Tall::from_rows(k, factor.width, |a, out| out.copy_from_slice(factor.row(self.pivots[a])));
        for (a, h) in self.coupling.iter().enumerate() {
            h.iter().for_each(|&(row, h)| add_row(fixed.row_mut(a), h, x.row(row as usize)));
        }
        let frame = self.offset.clone().lu().solve(&fixed.to_matrix());
        let Some(frame) = frame.filter(|_| role != Role::PrimalRay) else { return x };
        if (&frame - DMatrix::identity(k, x.width)).amax() <= 16.0 * f64::EPSILON {
            return x;
        }
        let mut turn = frame.transpose().resize_horizontally(x.width, 0.0).qr().q();
        for a in 0..k {
            let sign = turn.column(a).dot(&frame.row(a).transpose()).signum();
            turn.column_mut(a).scale_mut(sign);
        }
        x.times(&turn)
    }

    /// The first k columns of weight · AV in the pivot rows, or nothing if A has no entry there.
    fn pivot_rows(&self, function: FunctionRef<'_>, weight: f64, factor: &Tall) -> Vec<f64> {
        let (k, mut rows) = (self.pivots.len(), Vec::new());
        let mut add = |a: u32, value: f64, other: &[f64]| {
            if rows.is_empty() {
                rows = vec![0.0; k * k];
            }
            add_row(&mut rows[a as usize * k..][..k], weight * value, other);
        };
        function.both_triangles().for_each(|(row, col, value)| {
            if let Place::Pivot(a) = self.places[col] {
                add(a, value, factor.row(row));
            }
        });
        for term in function.rank_one {
            let along = term.along(factor);
            for &(row, g) in &term.vector {
                if let Place::Pivot(a) = self.places[row as usize] {
                    add(a, term.weight * g, &along);
                }
            }
        }
        rows
    }

    /// y from γ. The constraints that fix the block take the multipliers that make the pivot rows
    /// of the Lagrangian's gradient vanish: R_P + U_P (Σ yᵢΣᵢ) UᵀV = 0.
    fn all_multipliers(&self, factor: &Tall, point: &PrimalDual<'_>) -> Vec<f64> {
        let (sdp, k, mut y) = (&self.sdp, self.pivots.len(), vec![0.0; self.sdp.m()]);
        self.kept.iter().zip(&point.multipliers).for_each(|(&index, &value)| y[index] = value);
        if self.fixing.is_empty() {
            return y;
        }
        let weights = [&[point.objective_weight()], &y[..]].concat();
        let parts =
            sdp.functions.par_iter().zip(&weights).map(|(function, &weight)| self.pivot_rows(function, weight, factor));
        let parts: Vec<Vec<f64>> = parts.filter(|part| !part.is_empty()).collect();
        let mut gradient = vec![0.0; k * k];
        parts.iter().for_each(|part| add_row(&mut gradient, 1.0, part));
        // UᵀV = L, and E = U_P⁻ᵀL.
        let Some(offset_inverse) = self.offset.clone().try_inverse() else { return y };
        let gradient = DMatrix::from_row_slice(k, k, &gradient);
        let wanted = -&self.pivot_inverse * gradient * offset_inverse * self.pivot_inverse.transpose();
        // Coordinate descent: exact in one sweep when each constraint fixes its own entry.
        let mut left = (&wanted + wanted.transpose()) / 2.0;
        for _ in 0..100 {
            for (index, sigma) in self.fixing.iter().filter(|(_, sigma)| sigma.amax() > 0.0) {
                let unit = sigma / sigma.amax();
                let share = row_dot(left.as_slice(), unit.as_slice()) / unit.norm_squared();
                y[*index] += share / sigma.amax();
                left -= share * unit;
            }
            if left.amax() <= f64::EPSILON * wanted.amax() {
                break;
            }
        }
        y
    }
}

impl Transform for Reduction {
    fn forward<'a>(&self, point: PrimalDual<'a>) -> PrimalDual<'a> {
        let multipliers = self.kept.iter().filter_map(|&index| point.multipliers.get(index).copied()).collect();
        PrimalDual { x: Cow::Owned(self.variables(&point.x, point.role)), multipliers, ..point }
    }

    fn undo<'a>(&self, point: PrimalDual<'a>) -> PrimalDual<'a> {
        let factor = self.factor_of(&point.x, point.constant_weight());
        let are_known = point.multipliers.len() == self.kept.len();
        let multipliers = if are_known { self.all_multipliers(&factor, &point) } else { Vec::new() };
        PrimalDual { x: Cow::Owned(factor), multipliers, ..point }
    }

    /// A pivot row has no unit of its own.
    fn undo_row_units(&self, units: Vec<f64>, _: f64) -> Vec<f64> {
        let unit = |place: &Place| if let Place::Free(row) = place { units[*row as usize] } else { f64::NAN };
        self.places.iter().map(unit).collect()
    }
}
