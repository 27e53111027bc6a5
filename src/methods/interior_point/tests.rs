use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use nalgebra::{DMatrix, DVector, dmatrix};
use sprs::TriMat;

use super::cone::add_identity;
use super::newton::Linearisation;
use super::outline::Outline;
use super::program::{Owner, Program};
use super::schur::{Element, Schur};
use super::system::Sparsity;
use super::{Answer, Form, InteriorPoint, Path, Real, Stop};
use crate::generate::PhaseRetrieval;
use crate::linalg::{Random, Twofold, from_f64s, worst};
use crate::problem::{Entry, Function, Linear};
use crate::run::{Halt, Monitor};
use crate::structure::Structure;
use crate::{Qmp, Quadratic};

/// q = tr(XᵀAX)/2 + ⟨B, X⟩ + c, held densely so that answers can be checked without the method's own code.
#[derive(Clone)]
struct Dense {
    a: DMatrix<f64>,
    b: DMatrix<f64>,
    c: f64,
    inequality: bool,
}

impl Dense {
    /// ⟨A, Y⟩/2 + c.
    fn of_y(a: DMatrix<f64>, c: f64) -> Self {
        Self { b: DMatrix::zeros(a.nrows(), 1), a, c, inequality: false }
    }

    /// Σ weights[i] · Y_ii + c.
    fn of_diagonal(weights: &[f64], c: f64) -> Self {
        Self::of_y(2.0 * DMatrix::from_diagonal(&DVector::from_column_slice(weights)), c)
    }

    fn at_most_zero(self) -> Self {
        Self { inequality: true, ..self }
    }

    /// The value at [X R], where X has B's width.
    fn value(&self, x: &DMatrix<f64>) -> f64 {
        (&self.a * x).dot(x) / 2.0 + self.b.dot(&x.columns(0, self.b.ncols())) + self.c
    }
}

/// The QMP of these functions, with k = 0 if none has a linear term.
fn qmp(functions: &[Dense]) -> Qmp {
    let (n, k) = functions[0].b.shape();
    let mut builder = Qmp::builder(n, k);
    for (index, function) in functions.iter().enumerate() {
        let mut a = TriMat::new((n, n));
        (0..n * n).for_each(|at| a.add_triplet(at % n, at / n, function.a[at]));
        let quadratic = Quadratic::new().matrix(&a).linear(&function.b).constant(function.c);
        builder = match index {
            0 => builder.minimise(quadratic),
            _ if function.inequality => builder.at_most_zero(quadratic),
            _ => builder.equal_to_zero(quadratic),
        };
    }
    let qmp = builder.build().unwrap();
    if qmp.is_homogeneous() { Qmp { k: 0, ..qmp } } else { qmp }
}

fn program(qmp: &Qmp) -> Program {
    InteriorPoint::new(&Structure::new(qmp), &Monitor::default()).unwrap().path.program
}

fn run(qmp: &Qmp, tolerance: f64) -> (InteriorPoint, Stop, Answer) {
    let monitor = Monitor::default();
    let mut method = InteriorPoint::new(&Structure::new(qmp), &monitor).unwrap();
    let stop = method.run(tolerance, &monitor, &mut |_| Ok(())).unwrap();
    let answer = method.answer(&monitor).unwrap();
    (method, stop, answer)
}

/// Σ wᵢqᵢ.
fn combined(functions: &[Dense], weights: &[f64]) -> Dense {
    let mut sum = Dense { a: 0.0 * &functions[0].a, b: 0.0 * &functions[0].b, c: 0.0, inequality: false };
    for (function, &weight) in functions.iter().zip(weights) {
        sum.a += weight * &function.a;
        sum.b += weight * &function.b;
        sum.c += weight * function.c;
    }
    sum
}

fn lagrangian(functions: &[Dense], answer: &Answer) -> Dense {
    combined(functions, &[&[1.0], &answer.gamma[..]].concat())
}

fn assert_feasible(functions: &[Dense], x: &DMatrix<f64>, tolerance: f64) {
    for function in &functions[1..] {
        let value = function.value(x);
        assert!(value <= tolerance && (function.inequality || value >= -tolerance), "a constraint is {value}");
    }
}

/// Solves the problem, centres, and checks the point and both values.
fn solved(functions: &[Dense], optimum: f64) -> Answer {
    let ((mut method, stop, _), monitor) = (run(&qmp(functions), 1e-9), Monitor::default());
    for _ in 0..2 {
        method.path.centre(1e-9, &monitor).unwrap();
    }
    let answer = method.answer(&monitor).unwrap();
    assert_eq!((stop, answer.measures.dual_error), (Stop::Converged, 0.0));
    let (x, tolerance) = (answer.full.to_matrix(), 1e-8 * (1.0 + optimum.abs()));
    assert_feasible(functions, &x, tolerance);
    for value in [functions[0].value(&x), answer.measures.dual_value] {
        assert!((value - optimum).abs() <= tolerance, "{value} is not {optimum}");
    }
    answer
}

/// Minus the cut of a ring, with its diagonal fixed at 1. For odd n the optimum has rank 2.
fn ring(n: usize) -> (Vec<Dense>, f64) {
    let are_neighbours = |i: usize, j: usize| (i + 1) % n == j || (j + 1) % n == i;
    let mut functions = vec![Dense::of_y(DMatrix::from_fn(n, n, |i, j| f64::from(are_neighbours(i, j))), 0.0)];
    functions.extend((0..n).map(|i| Dense::of_diagonal(&Vec::from_iter((0..n).map(|j| f64::from(i == j))), -1.0)));
    (functions, -(n as f64) * (std::f64::consts::PI / n as f64).cos())
}

fn gaussian(rows: usize, cols: usize, random: &mut Random) -> DMatrix<f64> {
    DMatrix::from_fn(rows, cols, |_, _| random.normal())
}

#[test]
fn the_multipliers_are_strictly_feasible_and_the_factor_has_the_solutions_rank() {
    let (functions, optimum) = ring(31);
    let answer = solved(&functions, optimum);
    let dual = lagrangian(&functions, &answer);
    assert!(dual.a.cholesky().is_some() && (dual.c - optimum).abs() < 1e-7);
    assert_eq!((answer.truncated.width, answer.full.width), (2, 31));
    assert_feasible(&functions, &answer.truncated.to_matrix(), 1e-5);
}

#[test]
fn centring_aligns_the_factor_with_the_slacks_null_space() {
    let (mut functions, _) = ring(20);
    let weights = gaussian(20, 20, &mut Random::new(1));
    functions[0].a = &weights + weights.transpose();
    let ((mut method, _, before), monitor) = (run(&qmp(&functions), 1e-9), Monitor::default());
    assert!((0..3).all(|_| method.path.centre(1e-9, &monitor).unwrap()));
    let answers = [before, method.answer(&monitor).unwrap()];
    let [before, after] =
        answers.map(|answer| (lagrangian(&functions, &answer).a * answer.truncated.to_matrix()).norm());
    assert!(after < 1e-7 && after < before / 10.0, "{before} became {after}");
}

#[test]
fn the_schur_matrix_is_its_definition_for_every_kind_of_term() {
    // More constraints than one task has, from single entries to dense matrices, with and without rank-one terms.
    let (orders, m, random) = ([40, 1, 3], 110, &mut Random::new(2));
    let mut program = Program::new(&orders, 0, m);
    let mut dense = vec![orders.map(|n| DMatrix::<f64>::zeros(n, n)); m];
    for (constraint, matrices) in dense.iter_mut().enumerate() {
        for (block, (matrix, n)) in matrices.iter_mut().zip(orders).enumerate() {
            for _ in 0..[1, 1, 0, 2, 5, 40, 900][(constraint + block) % 7].min(n * n) {
                let (row, col, value) = (random.below(n), random.below(n), random.normal());
                program.add_entry(Owner::Constraint(constraint), block, (row, col), value);
                matrix[(row, col)] += value;
                matrix[(col, row)] = matrix[(row, col)];
            }
            for _ in 0..constraint % 3 {
                let (g, weight) = (gaussian(n, 1, random), random.normal());
                let entries: Vec<_> = g.iter().copied().enumerate().collect();
                program.add_rank_one(Owner::Constraint(constraint), block, weight, &entries);
                *matrix += weight * &g * g.transpose();
            }
        }
    }
    let program = program.finish();
    let [y, inverse] = [(); 2].map(|()| orders.map(|n| gaussian(n, n, random)).map(|root| &root * root.transpose()));
    let flat = [&y, &inverse].map(|blocks| blocks.iter().flatten().copied().collect::<Vec<f64>>());
    let mut half = DMatrix::zeros(m, m);
    Schur::new(&program, vec![Element { blocks: 0..3, order: m }])
        .form(half.as_mut_slice(), &program, [&flat[0], &flat[1]], &Monitor::default())
        .unwrap();
    let images: Vec<_> = dense.iter().map(|a| [0, 1, 2].map(|at| &y[at] * &a[at] * &inverse[at])).collect();
    let expected = DMatrix::from_fn(m, m, |i, j| (0..3).map(|at| dense[i][at].dot(&images[j][at])).sum::<f64>());
    assert!((&half + half.transpose() - &expected).amax() < 1e-13 * expected.amax());
}

/// The step of a system at Y = Z = I, for one residual.
fn step_at_the_identity<T: Real>(program: Program<T>, sparsity: Option<&Sparsity>) -> Vec<T> {
    let monitor = &Monitor::default();
    let Path { program, free, system, .. } = &mut Path::new(program, sparsity, monitor).unwrap();
    let mut identity = vec![T::ZERO; program.cost.len()];
    add_identity(&program.blocks, &mut identity, 1.0);
    assert!(system.factor(&Linearisation { program, free, y: &identity, inverse: &identity, monitor }).unwrap());
    let mut residual = from_f64s(&Random::new(5).unit_vector(program.m()));
    free.reduce(&mut residual);
    system.precondition(free, &residual)
}

#[test]
fn a_sparse_system_takes_the_step_of_a_dense_one_in_each_precision() {
    // A chain of blocks with short free columns, and a long column of each kind. A few rows have only free variables.
    let (m, random) = (420, &mut Random::new(4));
    let mut draw = |index: usize| {
        let (block, mut entry) = (index / 2 * 3, |row, col| Entry::new(row, col, random.normal()));
        let own = [(0, 0), (0, 1), (1, 2), (2, 2), (3, 4), (5, 5)].map(|(row, col)| entry(block + row, block + col));
        let matrix = own.into_iter().chain([entry(700, 700)]).filter(|_| !index.is_multiple_of(60)).collect();
        let linear = Linear::Sparse(vec![entry(701 + index / 30, 0), entry(720, 0)]);
        Function { matrix, linear, constant: 1.0, ..Function::default() }
    };
    let qmp = Qmp::from_tidy(721, 1, (0..=m).map(&mut draw).collect::<Vec<_>>());
    let outline = Outline::new(&qmp);
    let program = || outline.program(&qmp, &Monitor::default()).unwrap();
    let systems = [Some(outline.sparsity.as_ref().unwrap()), None];
    let [sparse, dense] = systems.map(|sparsity| step_at_the_identity(program().widened(), sparsity));
    let [one, three] = crate::testing::on_threads(|| step_at_the_identity(program(), systems[0]));
    let distance = |own: &[Twofold]| worst(own.iter().zip(&dense).map(|(own, dense)| (own - dense).0.abs()));
    let errors = [distance(&sparse), distance(&from_f64s(&one))];
    assert!(errors[0] < 1e-24 && errors[1] < 1e-9 && one == three, "{errors:?}");
}

#[test]
fn inequalities_and_single_rows_make_a_linear_program() {
    // The most 3a + 2b with a + b ≤ 4, a + 3b ≤ 9 and a ≤ 3. The last row is in no function.
    let rows = [([1.0, 1.0, 0.0], -4.0), ([1.0, 3.0, 0.0], -9.0), ([1.0, 0.0, 0.0], -3.0)];
    let mut functions = vec![Dense::of_diagonal(&[-3.0, -2.0, 0.0], 0.0)];
    functions.extend(rows.map(|(weights, c)| Dense::of_diagonal(&weights, c).at_most_zero()));
    let answer = solved(&functions, -11.0);
    assert!((DVector::from_vec(answer.gamma) - dmatrix![2.0; 0.0; 1.0]).amax() < 1e-7);
    assert!((answer.truncated.to_matrix() - dmatrix![3.0_f64.sqrt(); 1.0; 0.0]).amax() < 1e-7);
}

#[test]
fn opposite_columns_are_a_free_variable_and_may_repeat() {
    // The least u + 2s with u + s = −3 + t and t = 1, where u = a − 4b + c − d.
    let functions = [
        Dense::of_diagonal(&[1.0, -4.0, 1.0, -1.0, 2.0, 0.0], 0.0),
        Dense::of_diagonal(&[1.0, -4.0, 1.0, -1.0, 1.0, -1.0], 3.0),
        Dense::of_diagonal(&[0.0, 0.0, 0.0, 0.0, 0.0, 1.0], -1.0),
    ];
    assert_eq!(program(&qmp(&functions)).free.len(), 1);
    assert_eq!(solved(&functions, -2.0).gamma[0], -1.0);
}

#[test]
fn a_qmp_comes_back_with_its_known_block_dropped() {
    // The most ⟨B, X⟩ in the unit ball. A last row, which no A touches, is tied to the first.
    let (n, k) = (6, 2);
    let b = gaussian(n, k, &mut Random::new(3)).insert_row(n, 0.0);
    let zero = Dense { a: DMatrix::zeros(n + 1, n + 1), b: 0.0 * &b, c: 0.0, inequality: false };
    let ball = DMatrix::from_fn(n + 1, n + 1, |i, j| f64::from(i == j && i < n));
    let mut functions =
        vec![Dense { b: -&b, ..zero.clone() }, Dense { a: ball, c: -0.5, inequality: true, ..zero.clone() }];
    for col in 0..k {
        let tie = DMatrix::from_fn(n + 1, k, |i, j| f64::from(j == col) * (f64::from(i == n) - f64::from(i == 0)));
        functions.push(Dense { b: tie, c: -1.0, ..zero.clone() });
    }
    let answer = solved(&functions, -b.norm());
    let mut expected = &b / b.norm();
    expected.set_row(n, &expected.row(0).add_scalar(1.0));
    let error = (answer.truncated.to_matrix() - expected).amax();
    assert!(error < 1e-7, "{error}");
}

#[test]
fn a_relaxation_that_is_not_tight_has_further_columns() {
    // x² = 1 and x = 0.6 leave 0.64 for the second column.
    let on_circle = Dense::of_diagonal(&[1.0], -1.0);
    let line = Dense { a: dmatrix![0.0], b: dmatrix![1.0], c: -0.6, inequality: false };
    let answer = solved(&[Dense::of_diagonal(&[1.0], 2.0), on_circle, line], 3.0);
    assert!((answer.truncated.to_matrix() - dmatrix![0.6, 0.8]).amax() < 1e-7);
}

#[test]
fn phase_retrieval_stays_rank_one_and_finds_the_signal() {
    let planted = PhaseRetrieval::new(30).generate().unwrap();
    let program = program(&planted.qmp);
    assert_eq!((program.blocks[0].rank_ones.len(), program.blocks[0].pairs.len()), (planted.qmp.m(), 1));
    let (_, _, answer) = run(&planted.qmp, 1e-8);
    assert_eq!(answer.measures.dual_error, 0.0);
    assert!((answer.truncated.to_matrix() - planted.x).norm() < 1e-6);
}

#[test]
fn the_gap_is_relative_to_what_the_constant_leaves_of_the_value() {
    // (x − 100)² − 1, multiplied out.
    solved(&[Dense { a: dmatrix![2.0], b: dmatrix![-200.0], c: 9999.0, inequality: false }], -1.0);
}

#[test]
fn redundant_rows_do_no_harm() {
    let (mut functions, optimum) = ring(9);
    functions.extend([functions[1].clone(), combined(&functions, &[0.0, 0.3, -0.7, 1.1]), combined(&functions, &[])]);
    solved(&functions, optimum);
}

#[test]
fn a_huge_solution_is_no_ray() {
    // The least c with a = 1, b ≥ 10⁴a and c ≥ 10⁴b, and the most c with the opposite inequalities.
    for sign in [1.0, -1.0] {
        let functions = [
            Dense::of_diagonal(&[0.0, 0.0, sign], 0.0),
            Dense::of_diagonal(&[1.0, 0.0, 0.0], -1.0),
            Dense::of_diagonal(&[1e4 * sign, -sign, 0.0], 0.0).at_most_zero(),
            Dense::of_diagonal(&[0.0, 1e4 * sign, -sign], 0.0).at_most_zero(),
        ];
        solved(&functions, 1e8 * sign);
    }
}

#[test]
fn an_infeasible_problem_has_a_ray_of_multipliers() {
    let (ring, _) = ring(5);
    let too_long = Dense::of_y(DMatrix::from_fn(5, 5, |i, j| f64::from(i + j == 1)), -1.5);
    let contradiction = Dense { c: -2.0, ..ring[1].clone() };
    for last in [too_long, contradiction, Dense::of_diagonal(&[0.0; 5], 1.0)] {
        let functions = [&ring[..], &[last]].concat();
        let (method, stop, _) = run(&qmp(&functions), 1e-8);
        assert_eq!(stop, Stop::Infeasible);
        let sum = combined(&functions[1..], &method.infeasible_ray().unwrap());
        assert!((sum.c - 1.0).abs() < 1e-9 && sum.a.symmetric_eigenvalues().min() > -1e-10);
    }
}

#[test]
fn an_unbounded_problem_has_a_ray_and_a_feasible_point() {
    let in_a_block = [Dense::of_y(dmatrix![0.0, -1.0; -1.0, 0.0], 0.0), Dense::of_diagonal(&[1.0, -1.0], -1.0)];
    let in_free_variables =
        [Dense::of_diagonal(&[1.0, -1.0, 2.0, -2.0], 0.0), Dense::of_diagonal(&[1.0, -1.0, 1.0, -1.0], -1.0)];
    for functions in [in_a_block, in_free_variables] {
        let (method, stop, answer) = run(&qmp(&functions), 1e-8);
        assert_eq!(stop, Stop::Unbounded);
        assert_feasible(&functions, &answer.full.to_matrix(), 1e-7);
        let ray = method.unbounded_rays(&Monitor::default())[0].to_matrix();
        let [slope, drift] = functions.map(|function| function.value(&ray) - function.c);
        assert!((slope + 1.0).abs() < 1e-9 && drift.abs() < 1e-10, "{slope} and {drift}");
    }
}

#[test]
fn a_ray_of_descent_without_a_feasible_point_is_infeasibility() {
    let functions = [Dense::of_diagonal(&[-1.0, 0.0], 0.0), Dense::of_diagonal(&[0.0, 1.0], 1.0)];
    assert_eq!(run(&qmp(&functions), 1e-8).1, Stop::Infeasible);
}

#[test]
fn a_problem_may_have_no_constraint_or_no_cone() {
    let parabola = Dense { a: dmatrix![2.0], b: dmatrix![-6.0], c: 0.0, inequality: false };
    solved(&[parabola], -9.0);
    solved(&[Dense::of_y(dmatrix![2.0, 1.0; 1.0, 2.0], 5.0)], 5.0);
    solved(&[Dense::of_diagonal(&[1.0, -1.0], 0.0), Dense::of_diagonal(&[1.0, -1.0], 7.0)], -7.0);
}

#[test]
fn a_stopped_run_keeps_its_best_iterate_and_can_go_on() {
    let ((functions, optimum), flag) = (ring(15), Arc::new(AtomicBool::new(false)));
    let monitor = Monitor::new(None, Some(Arc::clone(&flag)), None);
    let (mut method, mut seen) = (InteriorPoint::new(&Structure::new(&qmp(&functions)), &monitor).unwrap(), Vec::new());
    let halted = method.run(1e-9, &monitor, &mut |measures| {
        seen.push(*measures);
        flag.store(seen.len() == 4, Ordering::Relaxed);
        Ok(())
    });
    assert!(matches!(halted, Err(Halt::Interrupted)));
    let early = method.answer(&monitor).unwrap();
    assert_eq!(Some(&early.measures), seen.last());
    assert!(early.measures.dual_value < optimum && lagrangian(&functions, &early).a.cholesky().is_some());
    flag.store(false, Ordering::Relaxed);
    assert_eq!(method.run(1e-12, &monitor, &mut |_| Ok(())).unwrap(), Stop::Converged);
    assert!((method.answer(&monitor).unwrap().measures.dual_value / optimum - 1.0).abs() < 2e-12);
}

/// The least Σ ⟨x_i, x_next⟩ over unit rows, in one ring of `long` rows and `pairs` rings of two.
fn sparse_rings(long: usize, pairs: usize) -> Qmp {
    let n = long + 2 * pairs;
    let matrix = |entries: &[(usize, usize)]| {
        let mut a = TriMat::new((n, n));
        entries.iter().flat_map(|&(i, j)| [(i, j), (j, i)]).for_each(|(i, j)| a.add_triplet(i, j, 1.0));
        Quadratic::new().matrix(&a)
    };
    let edges = (0..long).map(|i| (i, (i + 1) % long)).chain((long..n).step_by(2).map(|i| (i, i + 1)));
    let builder = Qmp::builder(n, 1).minimise(matrix(&edges.collect::<Vec<_>>()));
    let qmp = (0..n).fold(builder, |builder, i| builder.equal_to_zero(matrix(&[(i, i)]).constant(-1.0)));
    Qmp { k: 0, ..qmp.build().unwrap() }
}

#[test]
fn tiled_work_is_right_and_does_not_depend_on_the_threads() {
    let problem = sparse_rings(210, 100);
    let [one, three] = crate::testing::on_threads(|| run(&problem, 1e-8).2);
    assert!((one.measures.dual_value + 310.0).abs() < 1e-5);
    assert!(one.gamma == three.gamma && one.full == three.full);
}

#[test]
fn a_long_ring_is_too_large_as_a_whole_and_costs_little_by_its_cliques() {
    let [short, long] = [2000, 20_000].map(|n| Structure::new(&sparse_rings(n, 0)));
    let whole = Form::whole_cost(&long);
    assert!(whole.bytes > 8.0 * 4e8 && whole.multiplications > 8e12);
    let [(_, less), (form, more)] = [&short, &long].map(Form::cheapest);
    assert!(
        form == Form::Decomposed
            && more.multiplications < 11.0 * less.multiplications
            && more.bytes < 11.0 * less.bytes
    );
}
