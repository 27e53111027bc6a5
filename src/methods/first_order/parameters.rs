//! The parameters of the first-order steps.

crate::run::parameters! {
    /// With fewer rows, or fewer penalised constraints, Newton's method takes no time worth saving.
    least_rows: usize = 500,
    least_penalised: usize = 5000,
    /// The least error that f32 steps reach with ease.
    reach_of_f32: f64 = 1e-5,
    /// Lanczos shows an eigenvalue of −ε‖A‖ in about this many times 1/√ε steps, within these limits.
    steering_effort: f64 = 2.0,
    steering_steps: (usize, usize) = (24, 200),
    /// On random graphs the eigenvalue falls with the square of the width, which grows by that rule within these
    /// limits. Each new width is a new start, and near the optimum's own rank the rule overshoots.
    width_growth: (f64, f64) = (1.5, 2.4),
    /// More columns have helped if the method next stalls at less than this share of the error.
    gain_of_columns: f64 = 0.8,
    /// A column counts as gone when its squared entries are below the error, or below this.
    faint_column: f64 = 1e-4,

    // On spheres
    /// A row's step is 1/(this · Σ |its entries| + |its multiplier|). The Hessian is at most that with 1 in its place,
    /// and Nesterov's method is stable up to 4/3 of the plain step.
    degree_share: f64 = 0.75,
    /// The host looks after this share of the steps so far, and no sooner than after the least.
    batch_share: usize = 10,
    least_batch: usize = 8,
    /// The width is reviewed after this many steps of a first try, and whenever the steps at a width have doubled from there.
    first_look: usize = 32,
    /// After t steps with enough columns, −λ_min(A(γ)) is 4 to 7 times ‖A‖/t² on meshes and on random graphs. Above this
    /// multiple, columns are lacking.
    short_of_columns: f64 = 16.0,
    /// A first try at the least width that has a larger relative gradient at its first look has found no solution of low rank.
    found_low_rank: f64 = 1e-3,
    /// With enough columns, −λ_min(A(γ)) is about this multiple of ‖R‖/‖X‖.
    sphere_eigenvalue_per_drift: f64 = 2.0,
    /// The gap is reckoned from this multiple. The further steps cost less than the proof gains by the margin.
    gap_per_drift: f64 = 2.5,
    /// The steps that the gradient may take to halve, beyond as many as have been taken.
    idle_sphere_steps: usize = 100,

    // With penalties
    /// The width of the first try. It grows only when the method stalls, since a rough γ has negative eigenvalues
    /// whatever the width.
    first_width: usize = 4,
    /// The start, and new columns, have this share of the rows' expected norm. The strongest directions then grow first.
    start_share: f64 = 0.3,
    /// An eigenvalue of A(γ) up to this multiple of ‖R‖/‖X‖ may be the gradient's doing.
    eigenvalue_per_drift: f64 = 3.0,
    /// A round cuts the gradient by this factor, in at most this many steps. Rougher rounds mislead the multipliers.
    round_reduction: f64 = 0.1,
    most_round_steps: usize = 40,
    /// The penalties double after a round of at most this many steps that did not cut the violation as much as the
    /// gradient. They halve after one of at least this many that did halve it.
    easy_round: usize = 5,
    hard_round: usize = 12,
    /// The violation that a round begins with, over the gradient that it ends with, when neither lags. The penalties
    /// change only towards that.
    balance: f64 = 3.0,
    /// The penalties are set anew when ‖X‖² has outgrown them by this factor.
    rescale: f64 = 2.0,
    /// The steps that the error may take to halve.
    idle_steps: usize = 60,
    /// A point with a larger error may only have gained columns that Newton's method would pay for.
    useful_error: f64 = 1e-3,
}
