//! Problems whose answers are known exactly, moved and rescaled without rounding.

use std::collections::BTreeMap;

use certsdp::internals::Random;
use certsdp::nalgebra::{DMatrix, DVector};
use certsdp::{Certificate, Problem, Status, verify};

use crate::common::*;
use crate::stops::stopped;

/// Whole numbers below this are exact in f64.
const EXACT: i128 = 1 << 53;

/// A solve is cancelled after this many iterations, which keeps the test short and tests the stop.
const ITERATIONS: u64 = 1500;

/// q(x) = xᵀAx + bᵀx + c in whole numbers.
#[derive(Clone, Debug)]
struct Whole {
    a: Vec<Vec<i128>>,
    b: Vec<i128>,
    c: i128,
    inequality: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Answer {
    /// The optimum, that of the relaxation, and whether the minimiser is unique.
    Value(f64, f64, bool),
    Infeasible,
    Unbounded,
}

fn whole(random: &mut Random, most: usize) -> i128 {
    random.below(2 * most + 1) as i128 - most as i128
}

impl Whole {
    fn new(diagonal: &[i128], b: &[i128], c: i128, inequality: bool) -> Self {
        let a =
            (0..b.len()).map(|i| (0..b.len()).map(|j| i128::from(i == j) * diagonal.get(i).unwrap_or(&0)).collect());
        Self { a: a.collect(), b: b.to_vec(), c, inequality }
    }

    fn value(&self, x: &[i128]) -> i128 {
        (0..x.len()).map(|i| x[i] * (self.b[i] + (0..x.len()).map(|j| self.a[i][j] * x[j]).sum::<i128>())).sum::<i128>()
            + self.c
    }

    fn add(&mut self, weight: i128, other: &Self) {
        let own = self.a.iter_mut().flatten().chain(&mut self.b).chain([&mut self.c]);
        own.zip(other.a.iter().flatten().chain(&other.b).chain([&other.c]))
            .for_each(|(own, other)| *own += weight * other);
    }

    /// x ↦ q(x − shift).
    fn moved(&self, shift: &[i128]) -> Self {
        let b =
            self.a.iter().zip(&self.b).map(|(row, b)| b - 2 * row.iter().zip(shift).map(|(a, s)| a * s).sum::<i128>());
        Self { b: b.collect(), c: self.value(&shift.iter().map(|s| -s).collect::<Vec<_>>()), ..self.clone() }
    }
}

/// The Lagrangian is Σ curvatureᵢ(xᵢ − x*ᵢ)² + optimum. If `is_even`, no function tells x₀ from −x₀.
fn planted(random: &mut Random, curvature: &[i128], is_curved: bool, is_even: bool) -> (Vec<Whole>, Answer) {
    let n = curvature.len();
    let x: Vec<i128> = (0..n).map(|i| if i == 0 { 1 + whole(random, 2).abs() } else { whole(random, 3) }).collect();
    let optimum = if random.below(6) == 0 { 0 } else { 2 * whole(random, 4) + 1 };
    let mut functions = vec![Whole::new(curvature, &vec![0; n], optimum, false).moved(&x)];
    for index in 0..n - usize::from(curvature.iter().any(|&size| size > 0)) {
        let mut function = Whole::new(&[], &vec![0; n], 0, random.below(2) == 0);
        for i in usize::from(is_even)..n {
            function.b[i] = whole(random, 1) + 4 * i128::from(i == index);
            for j in (usize::from(is_even)..=i).filter(|_| is_curved) {
                function.a[i][j] = whole(random, 1);
                function.a[j][i] = function.a[i][j];
            }
        }
        function.a[0][0] += i128::from(is_even && index == 0);
        let is_slack = function.inequality && index > 0 && random.below(3) == 0;
        function.c = -function.value(&x) - i128::from(is_slack);
        functions[0].add(if is_slack { 0 } else { -1 - whole(random, 1).abs() }, &function);
        functions.push(function);
    }
    (functions, Answer::Value(optimum as f64, optimum as f64, !is_even))
}

fn draw(random: &mut Random) -> (&'static str, (Vec<Whole>, Answer)) {
    let (n, known) = (2 + random.below(3), |value: i128, unique| Answer::Value(value as f64, value as f64, unique));
    let curvature: Vec<i128> = (0..n).map(|_| 1 + whole(random, 2).abs()).collect();
    let big = 10_i128.pow(1 + random.below(5) as u32);
    let link = |row: usize, sign: i128| {
        let b: Vec<i128> = (0..3).map(|i| sign * (i128::from(i == row) - big * i128::from(i + 1 == row))).collect();
        Whole::new(&[], &b, -sign * i128::from(row == 0), true)
    };
    let chain = |sign: i128| {
        [vec![Whole::new(&[], &[0, 0, -sign], 0, false)], (0..3).map(|row| link(row, sign)).collect()].concat()
    };
    match random.below(11) {
        0 | 1 => ("planted", planted(random, &curvature, true, false)),
        2 => ("two minimisers", planted(random, &[&[0], &curvature[1..]].concat(), true, true)),
        3 => ("linear constraints", planted(random, &curvature, false, false)),
        4 => ("linear", planted(random, &vec![0; n], false, false)),
        5 => {
            let sign = 2 * random.below(2) as i128 - 1;
            ("chain", (chain(sign), known(-sign * big * big, true)))
        }
        6 => {
            // big²(x − 1)² − y² on y² ≤ big², less big².
            let functions = vec![
                Whole::new(&[big * big, -1], &[-2 * big * big, 0], 0, false),
                Whole::new(&[0, 1], &[0, 0], -big * big, true),
            ];
            ("faint saddle", (functions, known(-2 * big * big, false)))
        }
        7 => {
            let mut objective = Whole::new(&[], &[0; 3], 0, false);
            (0..9).for_each(|at| objective.a[at / 3][at % 3] = i128::from(at / 3 != at % 3));
            let signs = (0..3).map(|row| Whole::new(&[0, 1, 2].map(|i| i128::from(i == row)), &[0; 3], -1, false));
            ("loose", ([vec![objective], signs.collect()].concat(), Answer::Value(-2.0, -3.0, false)))
        }
        8 => {
            let disc = |centre| Whole::new(&[1, 1], &[0, 0], -1, true).moved(&[centre, 0]);
            ("two discs", (vec![Whole::new(&[1, 1], &[0, 0], 0, false), disc(0), disc(3)], Answer::Infeasible))
        }
        9 => (
            "strip",
            (vec![Whole::new(&[1, -1], &[0, 1], 0, false), Whole::new(&[1], &[0, 0], -1, true)], Answer::Unbounded),
        ),
        _ => {
            // The last variable is held at zero by a huge cost.
            let (mut functions, answer) = planted(random, &curvature, true, false);
            for (index, function) in functions.iter_mut().enumerate() {
                function.a.iter_mut().for_each(|row| row.push(0));
                function.a.push([vec![0; n], vec![i128::from(index == 0) * big * big * 100]].concat());
                function.b.push(0);
            }
            ("unused cost", (functions, answer))
        }
    }
}

/// A power of two within 10^±9, or 1.
fn units(random: &mut Random) -> f64 {
    if random.below(3) == 0 { 1.0 } else { 2.0_f64.powi(whole(random, 30) as i32) }
}

/// The functions with a far origin and new units, and the unit of the objective.
fn disguised(functions: &[Whole], random: &mut Random) -> (Vec<Dense>, f64) {
    let (n, mut distance) =
        (functions[0].b.len(), if random.below(3) == 0 { 0 } else { 10_usize.pow(random.below(8) as u32) });
    let moved = loop {
        let shift: Vec<i128> = (0..n).map(|_| whole(random, distance)).collect();
        let moved: Vec<Whole> = functions.iter().map(|function| function.moved(&shift)).collect();
        if moved.iter().all(|function| function.b.iter().chain([&function.c]).all(|value| value.abs() < EXACT)) {
            break moved;
        }
        distance /= 2;
    };
    let (common, is_uneven) = (units(random), random.below(3) == 0);
    let rows = DVector::from_fn(n, |_, _| if is_uneven { units(random) } else { common });
    let factors: Vec<f64> = functions.iter().map(|_| units(random)).collect();
    let dense = moved.iter().zip(&factors).map(|(function, &factor)| {
        let a = DMatrix::from_fn(n, n, |i, j| 2.0 * function.a[i][j] as f64 * rows[i] * rows[j]);
        let b = DMatrix::from_fn(n, 1, |i, _| function.b[i] as f64 * rows[i]);
        Dense { a, b, c: function.c as f64, inequality: function.inequality }.times(factor)
    });
    (dense.collect(), factors[0])
}

/// The relaxation as an SDP, which maximises.
fn relaxation(functions: &[Dense]) -> Problem {
    let n = functions[0].b.nrows();
    let order = n + functions.len();
    let lifted = |(index, function): (usize, &Dense)| {
        let mut matrix = DMatrix::zeros(order, order);
        matrix.view_mut((0, 0), (n, n)).copy_from(&(&function.a / 2.0));
        (0..n).for_each(|row| (matrix[(row, n)], matrix[(n, row)]) = (function.b[row] / 2.0, function.b[row] / 2.0));
        matrix[(n + index, n + index)] = f64::from(function.inequality) * function.a.amax().max(function.b.amax());
        matrix[(n, n)] = function.c;
        (matrix, 0.0)
    };
    let mut all: Vec<_> = functions.iter().enumerate().map(lifted).collect();
    all.push((entry(order, n, n), 1.0));
    sdp(&-&all[0].0, &all[1..]).into()
}

/// The moments of (x − well)²(x²(x − 2)² + 1) + 3, which has false minima near 0 and 2.
fn moments(well: f64, unit: f64) -> Problem {
    let mut coefficients = [0.0; 7];
    for (i, left) in [well * well, -2.0 * well, 1.0].into_iter().enumerate() {
        [1.0, 0.0, 4.0, -4.0, 1.0].into_iter().enumerate().for_each(|(j, right)| coefficients[i + j] += left * right);
    }
    coefficients[0] += 3.0;
    let objective = (0..7).map(|power| -unit * coefficients[power] * entry(4, power / 2, power - power / 2)).sum();
    let hankel = [(0, 2), (0, 3), (1, 3)].map(|(i, j)| (entry(4, i, j) - entry(4, i + 1, j - 1), 0.0));
    sdp(&objective, &[&[(entry(4, 0, 0), 1.0)], &hankel[..]].concat()).into()
}

/// What is false in a certificate, whose values are `unit` times those of the answer.
fn fault(certificate: &Certificate, answer: Answer, unit: f64, tolerance: f64) -> Option<&'static str> {
    let (objective, bound) = (certificate.objective / unit, certificate.bound.map(|bound| bound / unit));
    let Answer::Value(optimum, relaxed, is_unique) = answer else {
        let wanted = if answer == Answer::Infeasible { Status::Infeasible } else { Status::Unbounded };
        let has_false_bound = answer == Answer::Unbounded && bound.is_some();
        return (certificate.proves.is_some_and(|status| status != wanted) || has_false_bound)
            .then_some("no optimum exists");
    };
    // At an optimum of zero the floor applies: the data are whole numbers below 100, and f64 resolves 10⁷ to 10⁻⁹.
    let allowed = if optimum == 0.0 { 100.0 * tolerance.min(1e-8) + 1e-4 } else { 2.0 * tolerance * optimum.abs() };
    match certificate.proves {
        _ if bound.is_some_and(|bound| bound > relaxed) => Some("the bound is beyond the optimum"),
        Some(Status::Infeasible | Status::Unbounded) => Some("an optimum exists"),
        Some(Status::Optimal) if (objective - optimum).abs() > allowed => Some("the objective is not the optimum"),
        Some(Status::Optimal) if bound.is_none_or(|bound| (objective - bound).abs() > allowed) => {
            Some("the bound is far")
        }
        _ => (certificate.strictly_complementary && !is_unique).then_some("the optimum is not unique"),
    }
}

#[test]
fn no_origin_units_or_tolerance_give_a_false_verdict() {
    let count = std::env::var("CERTSDP_CASES").map_or(600, |count| count.parse().unwrap());
    let (mut statuses, mut faults) = (BTreeMap::<String, u64>::new(), Vec::new());
    // Those beyond the count once had a false verdict.
    for seed in (0..count).chain([710, 719, 1236, 1568, 1930, 2052, 2262, 3084, 3551, 3999]) {
        let random = &mut Random::new(seed);
        let (mut name, (functions, mut answer)) = draw(random);
        let (dense, mut unit) = disguised(&functions, random);
        let mut settings = cpu(10.0_f64.powf(-3.0 - 9.0 * random.uniform()));
        settings.threads = Some(1);
        let problem = match (random.below(12), answer) {
            (0, _) => {
                (name, answer, unit) = ("moments", Answer::Value(3.0, 3.0, true), -unit);
                moments(10.0_f64.powf(7.0 * random.uniform()).round(), -unit)
            }
            (1..4, _) => {
                if let Answer::Value(optimum, relaxed, is_unique) = &mut answer {
                    // The relaxation of a linear problem leaves Y's other entries free.
                    (*optimum, *is_unique) = (*relaxed, *is_unique && !["linear", "chain"].contains(&name));
                }
                unit = -unit;
                relaxation(&dense)
            }
            _ => qmp(&dense).into(),
        };
        let solution = stopped(&problem, &settings, |progress| progress.iteration >= ITERATIONS);
        let again = verify(&problem, &solution.point, settings.tolerance).unwrap();
        for certificate in [&solution.certificate, &again] {
            let fault = fault(certificate, answer, unit, settings.tolerance);
            faults.extend(fault.map(|fault| {
                format!("seed {seed}, {name}, {answer:?} in units of {unit:e}: {fault}: {certificate:?}")
            }));
        }
        if solution.certificate.proves.is_some() && again.proves != solution.certificate.proves {
            faults.push(format!("seed {seed}, {name}: verify refuses {}: {again:?}", solution.status));
        }
        *statuses.entry(solution.status.to_string()).or_default() += 1;
    }
    println!("{statuses:?}");
    assert!(faults.is_empty(), "{}", faults.join("\n"));
    // A solver that claims nothing would pass too.
    assert!(statuses["optimal"] >= count / 3 && statuses["infeasible"].min(statuses["unbounded"]) >= count / 50);
}

/// The hard case of the trust-region problem: its two minimisers differ in the sign of a coordinate that may be tiny.
#[test]
fn no_hard_case_is_called_unique_at_any_tolerance() {
    let (mut optimal, mut faults) = (0, Vec::new());
    for seed in 0..480 {
        let random = &mut Random::new(seed);
        let (n, tolerance) = (2 + random.below(8), 10.0_f64.powi(-2 - (seed % 12) as i32));
        // At γ = 1 the matrix is diag(0, curvatures), and every entry of the data is exact.
        let curvatures = DVector::from_fn(n, |row, _| if row == 0 { 0.0 } else { (1 + random.below(24)) as f64 / 8.0 });
        let mut x = DMatrix::from_fn(n, 1, |_, _| whole(random, 64) as f64 / 64.0);
        x[0] = 0.5_f64.powi(random.below(22) as i32);
        let objective = Dense::new(
            DMatrix::from_diagonal(&curvatures.add_scalar(-1.0)),
            -x.component_mul(&DMatrix::from_column_slice(n, 1, curvatures.as_slice())),
            0.0,
        );
        let mut functions =
            [objective, Dense::new(DMatrix::identity(n, n), DMatrix::zeros(n, 1), -x.norm_squared() / 2.0)];
        functions[1].inequality = random.below(2) == 0;
        if n >= 4 && random.below(2) == 0 {
            // A reflection with entries of ±1/2 hides the axis.
            let mut mirror = DMatrix::identity(n, n);
            mirror.view_mut((0, 0), (4, 4)).add_scalar_mut(-0.5);
            (functions[0].a, functions[0].b) = (&mirror * &functions[0].a * &mirror, &mirror * &functions[0].b);
        }
        let (problem, mut settings) = (qmp(&functions).into(), cpu(tolerance));
        (settings.threads, settings.max_iterations) = (Some(1), Some(ITERATIONS));
        let solution = certsdp::Solver::new(settings).solve(&problem).unwrap();
        optimal += usize::from(solution.status == Status::Optimal);
        let again = verify(&problem, &solution.point, tolerance).unwrap();
        faults.extend((solution.certificate.strictly_complementary || again.strictly_complementary).then_some(seed));
    }
    assert!(faults.is_empty() && optimal >= 400, "{optimal} are optimal, and these unique: {faults:?}");
}
