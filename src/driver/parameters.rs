//! The parameters of the plan, and of the searches on the side.

crate::run::parameters! {
    // The plan
    /// The least trial, some hundredths of a second. On an easy problem the low-rank methods end at a lower rank.
    least_trial: f64 = 2e7,
    /// A trial is this many times longer on a back end that was chosen for it.
    trial_on_a_device: f64 = 30.0,
    /// With penalised constraints they seldom end in fewer passes over the data, by first-order steps and by Newton's.
    /// A shorter trial is skipped.
    fewest_passes: (f64, f64) = (1000.0, 3000.0),
    /// Below this error they go on beyond their budget, for as long as the error keeps halving.
    converging: f64 = 1e-3,
    /// The trials that a halving may take: with the interior-point method still to come, and with nothing left.
    trials_to_halve: (f64, f64) = (0.25, 4.0),
    /// With nothing left they get at least this much, since a tiny problem of badly scaled data takes many cheap steps.
    least_last_resort: f64 = 1e8,
    /// The dual form's point must be undone and polished, so that form goes first only at this share of the cost.
    dual_first: f64 = 0.25,
    /// After a stall the other form is tried if it costs at most this many times the first.
    second_form: f64 = 4.0,
    /// From a point with a smaller error than this, the ball around its multipliers may hold the optimal ones.
    worth_a_ball: f64 = 1e-3,
    /// An error this small is the limit of f64, for any method.
    rounding: f64 = 1e-12,
    /// The interior-point method at the first error, or any point at the second, shows that there is an optimum.
    has_an_optimum: (f64, f64) = (1e-4, 1e-7),
    /// A method that stalled with an error below this still leaves a good start.
    good_start: f64 = 1e-2,

    // The estimates
    /// A problem that would need more than this, a few minutes of one core, keeps its linear memory.
    most_bytes: f64 = 1.074e9,
    most_multiplications: f64 = 2e12,
    /// More memory is still linear if it is at most this much for each entry of the data, a few times the low-rank method's.
    bytes_per_entry: f64 = 2000.0,
    /// The multiplications of a dense product that take as long as a unit of effort.
    dense_speed: f64 = 12.0,
    /// Free variables leave the dual no interior, so a form that has them is harder to prove, and counts this many times.
    with_free_variables: f64 = 2.0,
    /// The dual is the natural form of a model in inequalities, so its cost counts this much.
    dual_margin: f64 = 0.8,
    /// The low-rank methods go by size. Matrix variables are the likelier to have low rank, and may be this much larger.
    low_rank_worth: usize = 2,

    // The place
    /// The multiplications of a sparse product in a second of one thread, as measured. So many use all of the memory's speed.
    thread_rate: f64 = 1.7e9,
    threads_to_saturate: usize = 8,
    /// The same for a card and for an integrated GPU, from 300 and 50 GB/s at six bytes each.
    card_rates: (f64, f64) = (5e10, 8e9),
    /// The seconds to open a device and compile the kernels, and those that a product's dispatches and read-backs add.
    start_up: f64 = 0.3,
    product_latency: f64 = 1e-4,
    /// The fewest products that a large solve takes by first-order steps or the reduced dual. Newton's method leaves part
    /// of its work on the host, and counts as the second number.
    likely_products: (f64, f64) = (300.0, 70.0),

    // Precision
    /// From this many multiplications in a block product the data outgrow the CPU's cache, and the paper's method takes half the time in f32.
    worth_f32: usize = 1_000_000,
    /// The dispatches after which mixed precision is given up, on a problem too small to repay a GPU. There
    /// f32 saves little, and on ill-conditioned data it can take 30 times the steps. A card makes these in
    /// a fraction of a second.
    mixed_trial: u64 = 20_000,

    // Time and memory
    /// To measure the last point and form the answer takes about this many times as long as to prepare the problem: each
    /// is a few passes over the data. So the time kept for it follows the machine and the problem.
    ending_over_preparing: u32 = 6,
    /// A rough bound costs about this many products with a vector, and measuring the last points this many with a block.
    /// The host takes about this long for each entry of one.
    products_for_a_bound: f64 = 1500.0,
    products_to_measure: f64 = 20.0,
    seconds_per_entry: f64 = 3e-9,
    /// The least time for a bound, which small problems spend on factorisations.
    least_seconds: f64 = 0.05,
    /// The f64 blocks of the factor's size that a solve holds at once: a method's, the best points', and the answer's.
    blocks_at_once: usize = 12,

    // The dual form
    /// The dual is solved to between these shares of the tolerance, since its errors are relative to other scales.
    dual_accuracy: (f64, f64) = (1e-2, 0.1),
    /// Within them it stops here. Much further, and the least eigenvalues of A(γ) sink into rounding and prove no bound.
    dual_depth: f64 = 1e-10,
    /// Y is the dual's slack, which is definite. It is tried without the columns below each of these shares of its rows.
    dual_cuts: [f64; 5] = [1e-14, 1e-12, 1e-10, 1e-8, 1e-6],
    /// A point with a larger error is not worth Newton's steps.
    worth_polishing: f64 = 1e-3,

    // Centring
    /// The values of τ, as shares of the objective's curvature. Each problem is solved to a share of its own.
    centring_levels: [f64; 4] = [0.1, 1e-2, 1e-3, 1e-5],
    centring_accuracy: f64 = 0.1,
    /// Uniqueness takes a λ_min above the root of the errors. On a large problem with a looser tolerance than this, the
    /// search would take as long as the solve, and fail.
    centring_tolerance: f64 = 1e-6,
    /// X* is still optimal, as far as a rough solve shows, if the answer is within this share of its norm.
    centring_move: f64 = 0.3,
    /// A tiny problem's own solve is too short a measure for its search.
    centring_products: f64 = 15_000.0,

    // Rounding
    /// A local search gets as many products as the solve took, and this many more for the sake of tiny problems.
    rounding_products: f64 = 5000.0,
    /// The searches start from these shares of the further columns. Each share draws a new combination.
    rounding_shares: [f64; 4] = [0.0, 1.0, -1.0, 1.0],

    // Hermitian blocks
    /// A complex column is dropped below the first of these multiples of the tolerance, in squares, that leaves the point optimal.
    complex_cuts: [f64; 4] = [1e3, 30.0, 1.0, 1e-3],

    // Rays
    /// A least t above this is not the error of its solve.
    clearly_positive: f64 = 1e-6,
    /// A search may take as much again as the solve, and this many products more.
    ray_products: f64 = 1e5,
}
