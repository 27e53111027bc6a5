//! The parameters of Newton's method on the augmented Lagrangian.

crate::run::parameters! {
    // The rounds
    /// Rounds without the error halving, after which the method has stalled.
    idle_rounds: usize = 12,
    max_rounds: usize = 300,
    /// The first penalties' curvature, as a multiple of the objective's.
    first_penalty: f64 = 3.0,
    /// The relative gradient at which the first round ends. Each later one ends at a share of the violation, but at
    /// no less than that share of the last, and no more than the second.
    first_accuracy: f64 = 1e-2,
    tightening: (f64, f64) = (0.03, 0.3),
    /// No round is asked for less than this share of the target, until the certificate refuses a point.
    finest_share: f64 = 0.2,
    /// After an escape or a refusal, rounds aim at this share of the gradient as it stands.
    sharper_share: f64 = 0.1,
    /// A column is dropped if its squared entries are below this multiple of the error, within these limits. Each time
    /// one has to come back the weight falls by a factor, or dropping and escaping would alternate for ever.
    faint_per_error: f64 = 100.0,
    faint_limits: (f64, f64) = (1e-9, 1e-3),
    faint_fall: f64 = 10.0,
    /// An eigenvalue of A(γ) up to this multiple of ‖R‖/‖X‖ may be the gradient's doing.
    eigenvalue_per_drift: f64 = 3.0,
    /// Where a round leaves more than this share of the violation, the penalties grow by a factor, on the constraints
    /// that have at least some share of the largest.
    slow_rate: f64 = 0.1,
    penalty_growth: f64 = 5.0,
    lagging_share: f64 = 1e-3,
    /// A start on a manifold that converges in this many steps was a good guess. Its next round may gain this much,
    /// which spares a pose graph a factorisation.
    few_steps: usize = 3,
    newtons_gain: f64 = 1e-5,
    /// An objective far smaller than its terms gets up to this much smaller an error than the certificate asks.
    extra_accuracy: f64 = 1e-3,

    // Newton's steps
    /// The most Newton steps in one round.
    newton_steps: usize = 50,
    /// The most second-order corrections of one step.
    corrections: usize = 2,
    /// A gradient with twice the digits costs this many products.
    twice_the_digits: f64 = 8.0,
    /// The shares of a step that are tried in turn.
    step_lengths: [f64; 4] = [1.0, 0.4, 0.1, 0.02],
    /// The fall of φ over that which the model predicts, from which a step is taken, keeps the trust region, keeps the
    /// damping, widens the region, needs no correction, and lowers the damping.
    least_agreement: f64 = 0.01,
    poor_agreement: f64 = 0.25,
    fair_agreement: f64 = 0.5,
    good_agreement: f64 = 0.7,
    uncorrected_agreement: f64 = 0.8,
    excellent_agreement: f64 = 0.9,
    /// The trust region, over the last step: after a poor one, a good one, and none at all.
    shrunk_radius: f64 = 0.5,
    widened_radius: f64 = 2.5,
    collapsed_radius: f64 = 0.005,
    /// The damping, as a multiple of ‖R‖/‖X‖: its first value, its limits, and the factors by which it rises and falls.
    first_damping: f64 = 0.01,
    damping_limits: (f64, f64) = (1e-4, 10.0),
    damping_change: (f64, f64) = (4.0, 0.1),
    /// CG cuts the residual by the root of the round's gain so far, within these limits (Eisenstat and Walker), and to no
    /// less than a share of the round's target. A correction is small, so it is solved roughly.
    forcing: (f64, f64) = (0.01, 0.1),
    target_share: f64 = 0.3,
    correction_forcing: f64 = 0.03,
    /// A round is stuck after this many steps in a row that fail, or gain little at a gradient of this many roundings.
    futile_steps: usize = 4,
    roundings: f64 = 30.0,
    /// X has diverged when a typical row is this many times the largest that the data suggest.
    divergence: f64 = 1e7,
    /// An escape's length is halved at most this often. Zero is stationary for the other new columns, so they start
    /// with this share of it as noise.
    escape_halvings: usize = 40,
    escape_noise: f64 = 1e-6,
    /// The trust region after an escape is at least this multiple of the root of its fall.
    after_an_escape: f64 = 3.0,

    // The preconditioner
    /// A solve of this many steps prompts the search for a factorisation.
    slow_solve: usize = 40,
    max_cg_steps: usize = 500,
    /// About how many solves a factor of the whole Hessian serves, and the steps that one with A's takes.
    solves_per_factor: f64 = 2.0,
    steps_with_a_alone: f64 = 20.0,
    /// With at most this many unknowns a factorisation is cheap whatever its fill.
    few_unknowns: usize = 200,
    /// A solve that was cut short would have taken this many times longer, and one with a factor this many without it.
    cut_short: f64 = 3.0,
    without_factor: f64 = 5.0,
    /// The steps of a solve with a fresh factor of the whole Hessian.
    steps_with_hessian: f64 = 4.0,
    /// A alone describes the Hessian only if there is at most one penalised constraint in this many unknowns.
    few_penalised: usize = 10,
    /// The shift that makes a matrix definite starts this many times below the last, grows by this factor, and stays
    /// within these multiples of the largest entry.
    shift_fall: f64 = 30.0,
    shift_growth: f64 = 10.0,
    shift_limits: (f64, f64) = (1e-15, 1e6),
    /// Where X can be turned freely the Hessian is singular, and the shift is at least this share of ‖A‖. With less,
    /// the gradient's rounding makes long steps along the turns, which spoil the last digits.
    shift_for_turns: f64 = 1e-10,
    /// A factorisation makes this many multiplications in the time of one of a sparse product, and each entry of the
    /// factor takes the time of this many more.
    dense_speed: f64 = 4.0,
    entry_cost: f64 = 20.0,
    /// No row's size counts as less than this share of the mean, since its steps would be huge.
    faint_row: f64 = 1e-3,
    /// A constraint with more entries than this adds one large eigenvalue, which no diagonal describes.
    local_constraint: usize = 64,
    /// The most stored entries, the most terms added into them, and the most coordinates of one constraint.
    hessian_max_entries: usize = 6_000_000,
    hessian_max_terms: usize = 20_000_000,
    hessian_max_support: usize = 1200,
    /// The other functions may stay among the penalised ones, with zero weights, if they hold at most one
    /// entry in this many. That saves a second copy of the data.
    few_others: usize = 5,
    /// Where there is no factor, CG solves for the rows this well, in at most this many steps. Newton's next step has the rest.
    free_row_reduction: f64 = 1e-8,
    most_free_row_steps: usize = 2000,
}
