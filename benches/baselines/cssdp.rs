//! CSSDP (Ding, Yurtsever, Cevher, Tropp and Udell). By complementary slackness the range of Y* is
//! the null space of the optimal slack matrix, so Y is sought among its k least eigenvectors.

use std::f64::consts::SQRT_2;

use certsdp::internals::{
    Criteria, Lanczos, Layout, Monitor, Operators, Placement, Random, Step, Tall, Vector, functions, lifted,
    with_accelegrad, with_search,
};
use certsdp::nalgebra::{DMatrix, DVector};
use certsdp::{Phase, Problem, Qmp};

use super::Watcher;

/// The most Lanczos steps for one eigenvector.
const EIGEN_STEPS: usize = 60;

/// The dual sequence is that of `--method paper`, and so is the schedule: 1, 2, 4, …, 256, 512, 768, …
pub fn solve(qmp: &Qmp, steps: usize, monitor: &Monitor<'_>, watch: Watcher<'_>) -> Step<()> {
    let (problem, n, k) = (Problem::Qmp(qmp.clone()), qmp.n(), qmp.k());
    with_search(monitor, Placement::default(), &problem, (Criteria::new(1e-13, 0), Phase::Accelegrad), |search| {
        let (model, origin) = (search.context.model(), search.origin());
        let layout = Layout::new(&lifted(&model.qmp));
        let (slack, mut random) = (Operators::new(search.context.backend(), &layout, monitor), Random::new(0));
        with_accelegrad(search, &origin, None, |search, dual| {
            for step in 1..=steps {
                dual.step(search)?;
                if step.is_power_of_two() || step % 256 == 0 {
                    let basis = least_eigenvectors(&slack, &dual.output()?, k, &mut random)?;
                    let core = most_feasible(&slack, &basis);
                    // The top-right block of V S Vᵀ.
                    let v = DMatrix::from_fn(n + k, k, |row, col| basis[col].host()[row]);
                    let x = v.rows(0, n) * (core * v.rows(n, k).transpose());
                    watch(model.own_x(&Tall::from_matrix(&x)));
                }
            }
            Ok(())
        })
    })
}

/// One at a time, each the least eigenvector of M + shift · VVᵀ, where V holds the earlier ones.
fn least_eigenvectors(slack: &Operators<'_>, weights: &[f64], count: usize, random: &mut Random) -> Step<Vec<Vector>> {
    let (backend, monitor, order) = (slack.backend, slack.monitor, slack.layout.qmp.n());
    let (matrix, mut lanczos) = (slack.assembled(weights), Lanczos::new(backend, order, EIGEN_STEPS));
    let (mut basis, mut shift) = (Vec::new(), 0.0);
    while basis.len() < count {
        let (earlier, mut overlaps): (Vec<&Vector>, _) = (basis.iter().collect(), backend.zeros(basis.len()));
        let mut deflated = |out: &mut Vector, x: &Vector, then: Option<_>| {
            slack.apply(out, 0.0, &matrix, x, None);
            backend.gram(&mut overlaps, &earlier, &[x]);
            backend.combine(&mut overlaps, f64::into(shift), &[], None);
            backend.accumulate(out, &earlier, &overlaps);
            then.into_iter().for_each(|then| backend.dot(x, out, then));
        };
        backend.write(&mut lanczos.start, 1.0, &random.unit_vector(order));
        lanczos.restart();
        while lanczos.steps() < EIGEN_STEPS && !lanczos.exhausted {
            lanczos.extend(&mut deflated, EIGEN_STEPS / 12, monitor)?;
            if lanczos.matrix.residual() <= 1e-9 * lanczos.matrix.size() {
                break;
            }
        }
        let mut vector = backend.zeros(order);
        lanczos.lowest_vector(&mut deflated, &mut vector, monitor)?;
        if basis.is_empty() {
            // The width of the spectrum.
            shift = -lanczos.matrix.negated().lowest() - lanczos.matrix.lowest();
        }
        basis.push(vector);
    }
    Ok(basis)
}

/// MinFeasSDP: the S ⪰ 0 that minimises Σ qᵢ(V S Vᵀ)², by accelerated projected gradients.
fn most_feasible(slack: &Operators<'_>, basis: &[Vector]) -> DMatrix<f64> {
    let (k, constraints, mut values) = (basis.len(), &functions(&slack.layout.qmp)[1..], slack.new_weights());
    // S is packed with √2 off the diagonal, which keeps its norm.
    let places: Vec<(usize, usize, f64)> =
        (0..k).flat_map(|i| (i..k).map(move |j| (i, j, if i == j { 1.0 } else { SQRT_2 }))).collect();
    let column = |&(i, j, factor): &(usize, usize, f64)| {
        slack.bilinear(&mut values, &basis[i], &basis[j]);
        DVector::from_column_slice(&values.host()[1..]) * (factor / 2.0)
    };
    let map = DMatrix::from_columns(&places.iter().map(column).collect::<Vec<_>>());
    let sides = DVector::from_iterator(constraints.len(), constraints.iter().map(|function| -function.constant));
    let (normal, target) = (map.tr_mul(&map), map.tr_mul(&sides));

    let nearest_semidefinite = |packed: &DVector<f64>| {
        let mut matrix = DMatrix::zeros(k, k);
        for (&(i, j, factor), value) in places.iter().zip(packed) {
            (matrix[(i, j)], matrix[(j, i)]) = (value / factor, value / factor);
        }
        let mut eigen = matrix.symmetric_eigen();
        eigen.eigenvalues.apply(|value| *value = value.max(0.0));
        eigen.recompose()
    };
    let project = |packed: DVector<f64>| {
        let matrix = nearest_semidefinite(&packed);
        DVector::from_iterator(places.len(), places.iter().map(|&(i, j, factor)| factor * matrix[(i, j)]))
    };
    // The least-squares solution is the answer whenever it is semidefinite.
    let mut packed = project(normal.clone().cholesky().map_or_else(|| target.clone(), |factor| factor.solve(&target)));
    let (mut ahead, smoothness) = (packed.clone(), normal.symmetric_eigenvalues().max());
    for step in 0..2000 {
        let next = project(&ahead - (&normal * &ahead - &target) / smoothness);
        let change = &next - &packed;
        (ahead, packed) = (&next + &change * (f64::from(step) / f64::from(step + 3)), next);
        if change.norm() <= 1e-13 * packed.norm() {
            break;
        }
    }
    nearest_semidefinite(&packed)
}
