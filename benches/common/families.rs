//! Low-rank problems as their users pose them: with inequalities, and with dense terms as rank-one ones.

use certsdp::internals::Random;
use certsdp::nalgebra::{DMatrix, DVector, Matrix3};
use certsdp::sprs::{CsMat, CsVec};
use certsdp::{Block, LinearForm, Sdp, SdpBuilder};

/// A family, with the graph and the noise that the benchmark gives it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Family {
    Bisection,
    ThreeCut,
    Rotations,
    ThetaRandom,
    ThetaMesh,
    ThetaHamming,
    KMeans,
    Unfolding,
    Sensors,
}

impl Family {
    pub fn draw(self, n: usize, seed: u64) -> Sdp {
        let random = &mut Random::new(seed);
        match self {
            Self::Bisection => bisection(n, &random_graph(n, 6, random)),
            Self::ThreeCut => three_cut(n, &random_graph(n, 20, random)),
            Self::Rotations => rotations(n, &random_graph(n, 10, random), 0.8, random),
            Self::ThetaRandom => theta(n, &random_graph(n, 6, random)),
            Self::ThetaMesh => theta(n, &mesh(n, random)),
            Self::ThetaHamming => theta(n, &hamming(n.ilog2() as usize)),
            Self::KMeans => k_means(n, random),
            Self::Unfolding => unfolding(n, random),
            Self::Sensors => sensors(n, random).0,
        }
    }
}

pub type Edges = Vec<(usize, usize)>;

/// Each pair once, with its lower end first.
fn simple(pairs: impl Iterator<Item = (usize, usize)>) -> Edges {
    let mut edges: Edges = pairs.filter(|(i, j)| i != j).map(|(i, j)| (i.min(j), i.max(j))).collect();
    edges.sort_unstable();
    edges.dedup();
    edges
}

pub fn random_graph(n: usize, degree: usize, random: &mut Random) -> Edges {
    simple((0..n * degree / 2).map(|_| (random.below(n), random.below(n))))
}

/// The Delaunay triangulation of uniform points in a square.
pub fn mesh(n: usize, random: &mut Random) -> Edges {
    let points = Vec::from_iter((0..n).map(|_| delaunator::Point { x: random.uniform(), y: random.uniform() }));
    let corners = delaunator::triangulate(&points).triangles;
    simple(corners.chunks_exact(3).flat_map(|own| [(own[0], own[1]), (own[1], own[2]), (own[2], own[0])]))
}

/// The words of this many bits, joined at the distance 2.
pub fn hamming(bits: usize) -> Edges {
    let flips = || (0..bits).flat_map(|a| (0..a).map(move |b| 1 << a | 1 << b));
    simple((0..1 << bits).flat_map(|word| flips().map(move |flip| (word, word ^ flip))))
}

fn at(i: usize, j: usize) -> LinearForm {
    LinearForm::new().entry(0, i, j, 1.0)
}

fn trace(n: usize) -> LinearForm {
    LinearForm::new().matrix(0, &CsMat::eye(n))
}

/// 1ᵀY1.
fn total(n: usize) -> LinearForm {
    LinearForm::new().rank_one(0, 1.0, &CsVec::new(n, (0..n).collect(), vec![1.0; n]))
}

/// weight · ⟨L, Y⟩, for the Laplacian L of these edges.
fn laplacian(edges: &[(usize, usize)], weight: f64) -> LinearForm {
    let add = |form: LinearForm, &(i, j): &(usize, usize)| {
        form.entry(0, i, i, weight).entry(0, j, j, weight).entry(0, i, j, -2.0 * weight)
    };
    edges.iter().fold(LinearForm::new(), add)
}

fn unit_diagonal(n: usize) -> SdpBuilder {
    (0..n).fold(Sdp::builder(&[Block::Matrix(n)]), |builder, i| builder.equal(at(i, i), 1.0))
}

/// The points are columns.
fn squared_distance(points: &DMatrix<f64>, i: usize, j: usize) -> f64 {
    points.column(i).metric_distance(&points.column(j)).powi(2)
}

fn built(builder: SdpBuilder) -> Sdp {
    builder.build().expect("a family's data fit its blocks")
}

pub fn bisection(n: usize, edges: &Edges) -> Sdp {
    built(unit_diagonal(n).minimise(laplacian(edges, 0.25)).equal(total(n), 0.0))
}

pub fn three_cut(n: usize, edges: &Edges) -> Sdp {
    let builder = unit_diagonal(n).maximise(laplacian(edges, 1.0 / 3.0));
    built(edges.iter().fold(builder, |builder, &(i, j)| builder.at_least(at(i, j), -0.5)))
}

/// Lovász's number.
pub fn theta(n: usize, edges: &Edges) -> Sdp {
    let builder = Sdp::builder(&[Block::Matrix(n)]).maximise(total(n)).equal(trace(n), 1.0);
    built(edges.iter().fold(builder, |builder, &(i, j)| builder.equal(at(i, j), 0.0)))
}

/// Synchronises n orthogonal matrices of order 3. A measurement is the one nearest to the truth plus normal noise.
pub fn rotations(n: usize, edges: &Edges, noise: f64, random: &mut Random) -> Sdp {
    let mut near = |mean: Matrix3<f64>, noise: f64| {
        let svd = mean.map(|value| value + noise * random.normal()).svd(true, true);
        svd.u.zip(svd.v_t).map_or(mean, |(u, v_t)| u * v_t)
    };
    let truth = Vec::from_iter((0..n).map(|_| near(Matrix3::zeros(), 1.0)));
    let mut objective = LinearForm::new();
    for &(i, j) in edges {
        let measured = near(truth[i] * truth[j].transpose(), noise);
        objective = (0..9).fold(objective, |form, at| form.entry(0, 3 * i + at % 3, 3 * j + at / 3, measured[at]));
    }
    let entries = (0..3 * n).flat_map(|row| (row / 3 * 3..=row).map(move |col| (row, col)));
    let builder = Sdp::builder(&[Block::Matrix(3 * n)]).maximise(objective);
    built(entries.fold(builder, |builder, (row, col)| builder.equal(at(row, col), f64::from(row == col))))
}

/// Four clusters of unit normal points, at 4 along each axis.
pub fn k_means(n: usize, random: &mut Random) -> Sdp {
    let points = DMatrix::from_fn(4, n, |axis, point| random.normal() + 4.0 * f64::from(point % 4 == axis));
    let pairs = || (0..n).flat_map(|i| (0..i).map(move |j| (i, j)));
    let cost = pairs().fold(LinearForm::new(), |form, (i, j)| form.entry(0, i, j, squared_distance(&points, i, j)));
    let builder = Sdp::builder(&[Block::Matrix(n)]).minimise(cost).equal(trace(n), 4.0);
    let row_sum = |i: usize| (0..n).fold(LinearForm::new(), |form, j| form.entry(0, i, j, 1.0));
    let builder = (0..n).fold(builder, |builder, i| builder.equal(row_sum(i), 1.0));
    built(pairs().fold(builder, |builder, (i, j)| builder.at_least(at(i, j), 0.0)))
}

/// Maximum variance unfolding of a Swiss roll. The distances to 6 neighbours are upper bounds.
pub fn unfolding(n: usize, random: &mut Random) -> Sdp {
    let mut point = |_| {
        let angle = std::f64::consts::PI * (1.5 + 3.0 * random.uniform());
        [angle * angle.cos(), 21.0 * random.uniform(), angle * angle.sin()]
    };
    let points = &DMatrix::from_iterator(3, n, (0..n).flat_map(&mut point));
    let nearest = |i: usize| {
        let mut others = Vec::from_iter((0..n).map(|j| (squared_distance(points, i, j), j)));
        others.select_nth_unstable_by(6, |a, b| a.0.total_cmp(&b.0));
        others.into_iter().take(7).map(move |other| (i, other.1))
    };
    let bound =
        |builder: SdpBuilder, (i, j)| builder.at_most(laplacian(&[(i, j)], 1.0), squared_distance(points, i, j));
    let builder = Sdp::builder(&[Block::Matrix(n)]).maximise(trace(n)).equal(total(n), 0.0);
    built(simple((0..n).flat_map(nearest)).into_iter().fold(builder, bound))
}

/// Sensors in the unit square, with a tenth as many anchors, and exact distances to about 16 neighbours. The last two rows
/// of Y are the axes. Also returns the sensors' positions, as columns.
pub fn sensors(n: usize, random: &mut Random) -> (Sdp, DMatrix<f64>) {
    let points = DMatrix::from_fn(2, n + n / 10, |_, _| random.uniform());
    let mut builder = Sdp::builder(&[Block::Matrix(n + 2)]).maximise(trace(n + 2));
    for (i, j) in [(n, n), (n, n + 1), (n + 1, n + 1)] {
        builder = builder.equal(at(i, j), f64::from(i == j));
    }
    for (i, j) in (0..n).flat_map(|i| (i + 1..points.ncols()).map(move |j| (i, j))) {
        let square = squared_distance(&points, i, j);
        if square * std::f64::consts::PI * (n as f64) < 16.0 {
            let to_anchor = || {
                let g = [(i, 1.0), (n, -points[(0, j)]), (n + 1, -points[(1, j)])];
                let products = g.into_iter().flat_map(|a| g.map(|b| (a.0, b.0, a.1 * b.1)));
                products.fold(LinearForm::new(), |form, (a, b, value)| form.entry(0, a, b, value))
            };
            builder = builder.equal(if j < n { laplacian(&[(i, j)], 1.0) } else { to_anchor() }, square);
        }
    }
    (built(builder), points.columns(0, n).into_owned())
}

/// The median distance from the sensors' positions to those of a factor of Y.
pub fn position_error(positions: &DMatrix<f64>, factor: &DMatrix<f64>) -> f64 {
    let found = factor.rows(positions.ncols(), 2) * factor.rows(0, positions.ncols()).transpose();
    let errors = (found - positions).column_iter().map(|error| error.norm()).collect();
    certsdp::internals::median(errors).unwrap_or(f64::NAN)
}

/// Blocks of order 5 with random costs, tr Y₁ = 1 and tr Yᵢ + tr Yᵢ₊₁ = 2. Also returns the optimum.
pub fn chain(n: usize, random: &mut Random) -> (Sdp, f64) {
    let ones = CsVec::new(5, (0..5).collect(), vec![1.0; 5]);
    let mut builder = Sdp::builder(&vec![Block::Matrix(5); n]).equal(LinearForm::new().vector(0, &ones), 1.0);
    let (mut cost, mut least) = (LinearForm::new(), DVector::zeros(n));
    for block in 0..n {
        let half = DMatrix::from_fn(5, 5, |_, _| random.normal());
        cost = (0..25).fold(cost, |form, at| form.entry(block, at % 5, at / 5, half[at]));
        least[block] = (&half + half.transpose()).symmetric_eigenvalues().min() / 2.0;
        if block > 0 {
            builder = builder.equal(LinearForm::new().vector(block - 1, &ones).vector(block, &ones), 2.0);
        }
    }
    (built(builder.minimise(cost)), least.sum())
}
