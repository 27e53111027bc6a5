//! The parameters of the Burer–Monteiro method.

crate::run::parameters! {
    // The rank and the penalties
    /// On random graphs the eigenvalue falls with the square of the width, which grows by that rule, and by at least the
    /// first factor. Near the optimum's own rank the rule overshoots, so on spheres the second is a limit.
    growth: (f64, f64) = (1.5, 2.4),
    /// An eigenvalue this many times the other errors' doing is no passing saddle.
    settled: f64 = 50.0,
    /// A constraint lags if it has this share of the largest violation. The gradient lags far behind at this lead.
    lagging_share: f64 = 1e-3,
    far_behind: f64 = 0.1,

    // When first-order steps run, and are looked at
    /// They need the first number of rows and of constraints, or the second of constraints.
    least_rows: usize = 500,
    least_constraints: usize = 2000,
    /// A chain is factored in this many products. A guess above the second number spares the analysis.
    chain: (f64, f64) = (5.0, 1000.0),
    /// The relative error down to which f32 makes steady progress, for terms up to this many times the objective's.
    reach_of_f32: f64 = 1e-5,
    excess_in_reach: f64 = 10.0,
    /// The relative error within which a device's gradient in f64 must agree with the host's.
    device_error: f64 = 1e-13,
    /// A null vector's multiplier grows as one over the gap. Beyond this, only Newton's method finds one that is large
    /// enough for a proof, and not so large that its rounding spoils that.
    reach_with_nulls: f64 = 3e-7,
    /// The first look for a negative eigenvalue comes after this many steps. It takes the root of size/level times the
    /// effort in steps of Lanczos, within the limits.
    first_look: usize = 32,
    look_effort: f64 = 2.0,
    look_steps: (usize, usize) = (24, 200),
    /// −λ_min at a converging iterate, over ‖R‖/‖X‖.
    gap_per_drift: f64 = 2.5,
    /// After a refusal, the certificate is tried again no later than at this multiple of the steps.
    retry: f64 = 1.3,
    /// They have stalled when the error has not halved in so many steps, plus this share of all at the width.
    idle_steps: usize = 100,
    idle_share: f64 = 0.75,
    /// A column's weight over the mean, at which it is in use, has faded, and has vanished.
    used_column: f64 = 3e-2,
    faint_column: f64 = 1e-4,
    vanished_column: f64 = 1e-7,

    // The fused step on spheres
    /// A row's step is one over this share of its Σ |entries|.
    degree_share: f64 = 0.75,
    /// A batch is one in this many of the steps so far, which bounds the waste after convergence.
    batch_share: usize = 10,
    least_batch: usize = 8,
    /// With enough columns, −λ_min falls about as this times ‖A‖ over the steps squared.
    short_of_columns: f64 = 16.0,
    /// The relative gradient that a narrow first try reaches only if there is a solution of low rank.
    found_low_rank: f64 = 1e-3,

    // L-BFGS
    first_width: usize = 8,
    pairs: usize = 4,
    line_search_trials: usize = 12,
    /// A random start's rows, over their expected norm. A warm start's new columns are at most this share of it.
    start_share: f64 = 0.3,
    warm_noise: f64 = 1e-3,
    /// A round ends when the gradient has fallen to this share, or after these steps.
    round_reduction: f64 = 0.1,
    round_steps: usize = 25,
    /// In a long run it may take one in this many of the steps so far. Short rounds can let γ and a faint column cycle.
    rounds_to_double: usize = 40,
    /// The violations lead when their pull is this many times the gradient. See `Violations::pace` for the other.
    balance: f64 = 3.0,
    first_order_pace: (f64, f64) = (0.5, 2.0),
    /// While the mean relative violation is above this, γ stays and the penalties grow by the factor.
    far_violation: f64 = 0.5,
    far_growth: f64 = 10.0,
    /// The first round goes on while its relative gradient is above this, for as long as so many rounds. The steps that
    /// it needs grow with the order: a matrix completion of order 2·10⁵ takes over a hundred.
    unsettled: (f64, usize) = (3.0, 16),
    /// The share of a pull that shows in A(w)'s eigenvalues, and that of a null vector's which shows in the gradient.
    eigenvalue_per_pull: f64 = 0.5,
    null_pull: f64 = 0.7,
    /// A proof is not tried while V shows an eigenvalue beyond this share of the harmless.
    provable_share: f64 = 0.6,
    /// The mean multipliers are over this last share of the steps.
    mean_window: f64 = 0.2,
    /// A faintest column of weight f explains an eigenvalue of f² times this multiple of ‖A‖.
    depth_per_weight: f64 = 4.0,
    /// The limit on the width's growth rises by this times the faintest column's weight.
    growth_per_weight: f64 = 4.0,
    /// New columns are filtered down to this multiple of the eigenvalue, or share of ‖A‖.
    filter: (f64, f64) = (3.0, 2e-3),
    /// Restoring gains up to this factor. It ends at this share of the tolerance, or after so many steps with no halving.
    restorable: f64 = 100.0,
    restored_share: f64 = 0.8,
    restoring_steps: usize = 100,
    /// The multipliers of folded variables stay inside their sets by this share of the tolerance, or of 1 if that is more.
    inside_the_sets: (f64, f64) = (1e-2, 16.0 * f64::EPSILON),
    /// The share of the gap that null vectors may cost, and the most alternate projections that hold them on the
    /// manifold. Those are slow where the rows of V are nearly parallel.
    null_share: f64 = 0.3,
    null_sweeps: usize = 200,
    /// Their penalty keeps the negative curvature of turning V this many times below the usual one. It is at most the
    /// second number times the objective's size, since it raises the multiplier that it follows.
    null_penalty: (f64, f64) = (100.0, 30.0),
    /// With a factor, Newton's method takes over at this share of the root of the tolerance, with the penalties raised
    /// by the factor. They cost it nothing.
    newtons_share: f64 = 0.3,
    newtons_boost: f64 = 100.0,

    // Its penalties and preconditioner
    /// A row's curvature is at most this times the effect of A(w) on a random vector.
    curvature_per_effect: f64 = 2.0,
    /// No row's curvature counts as less than this share of the mean, nor a gradient's square as less than this of the median.
    faint_curvature: f64 = 0.1,
    faint_slope: f64 = 0.03,
    /// Of n constraints in a row, each adds n to minus this power of its curvature: their gradients are partly orthogonal.
    sharing_power: f64 = 0.667,
    /// A cost on a square has a penalty of this over its compliance, so that its multiplier hardly depends on the last.
    stiff_squares: f64 = 100.0,
    /// The columns get sizes of their own if those differ by this factor.
    uneven_columns: f64 = 4.0,
    /// The share of σ‖∇q‖² that a typical direction feels.
    penalty_share: f64 = 0.15,
    /// Each thread that forms gradients holds a block of its own.
    most_threads: usize = 4,
    /// A factor is considered if it is likely to cost this many steps at most. It has this relative shift, and is kept
    /// if the diagonal is off by this much.
    steps_per_factor: f64 = 200.0,
    least_shift: f64 = 1e-7,
    ill_conditioned: f64 = 50.0,

    // Newton's rounds
    /// An eigenvalue of A(w) up to this multiple of ‖R‖/‖X‖, plus this of ‖A‖ times the violation, may be their doing.
    eigenvalue_per_drift: f64 = 3.0,
    eigenvalue_per_violation: f64 = 0.01,
    /// Where ‖A‖ is over this many times the objective's curvature, faint columns matter that much more.
    stiff: f64 = 100.0,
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
    /// The share of the violation that a round may leave, and the factor by which the penalties then move.
    newton_pace: (f64, f64) = (0.1, 5.0),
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
