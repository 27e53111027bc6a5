//! The result, as one JSON object or as lines for a person.

use certsdp::nalgebra::DMatrix;
use certsdp::{Certificate, Method, Phase, Point, Solution, Status};
use serde_json::{Value, json};

use super::Failure;
use super::input::Rounded;
use super::process::print;

/// Every key is always there, and `null` when its value is not known.
pub struct Report(Value);

/// ‖X − X*‖², where X may have further columns.
pub fn distance_squared(x: &DMatrix<f64>, planted: &DMatrix<f64>) -> Option<f64> {
    let fits = x.nrows() == planted.nrows() && x.ncols() >= planted.ncols();
    fits.then(|| {
        let (own, further) = x.as_slice().split_at(planted.len());
        let differences = own.iter().zip(planted.as_slice()).map(|(x, planted)| x - planted);
        differences.chain(further.iter().copied()).map(|difference| difference * difference).sum()
    })
}

/// The method's own name, or for `auto` the phase that gave the answer.
fn method_name(method: Method, solution: &Solution) -> String {
    let last_search = solution.phases.iter().copied().rfind(|phase| *phase != Phase::RaySearch);
    match (method, solution.source.or(last_search)) {
        (Method::Auto, Some(Phase::Lagrangian)) => "augmented-lagrangian".to_owned(),
        (Method::Auto, Some(phase)) => phase.to_string(),
        (other, _) => other.to_string(),
    }
}

impl Report {
    fn new(
        status: &str,
        found: Option<(&Certificate, &Point)>,
        planted: Option<&DMatrix<f64>>,
        seconds: [Option<f64>; 2],
    ) -> Self {
        let (certificate, point) = found.unzip();
        // A point that comes with a ray is no candidate, so its objective means nothing.
        let candidate = certificate
            .filter(|certificate| !matches!(certificate.proves, Some(Status::Infeasible | Status::Unbounded)));
        Self(json!({
            "status": status,
            "objective": candidate.map(|certificate| certificate.objective),
            "bound": candidate.and_then(|certificate| certificate.bound),
            "proof": candidate.and_then(|certificate| certificate.proof).map(|proof| json!({
                "kind": proof.kind.to_string(),
                "failure_probability": proof.failure_probability,
                "zero_tolerance": proof.zero_tolerance,
                "ran_on": proof.ran_on.to_string(),
            })),
            "proved_gap": candidate.and_then(Certificate::proved_gap),
            "max_violation": certificate.map(|certificate| certificate.max_violation),
            "strictly_complementary": certificate.is_some_and(|certificate| certificate.strictly_complementary),
            "lambda_min": candidate.and_then(|certificate| certificate.lambda_min),
            "rank": point.map(|point| point.x.ncols()),
            "errors": candidate.map(|certificate| json!({
                "feasibility": certificate.feasibility,
                "stationarity": certificate.stationarity,
                "gap": certificate.gap,
                "dual_feasibility": certificate.dual_feasibility,
            })),
            "distance_squared": point.zip(planted).and_then(|(point, planted)| distance_squared(&point.x, planted)),
            "backend": null,
            "adapter": null,
            "precision": null,
            "method": null,
            "phases": [],
            "seconds": {"read": seconds[0], "solve": seconds[1], "host": null},
            "work": null,
            "advice": null,
        }))
    }

    pub fn of_solution(solution: &Solution, method: Method, planted: Option<&DMatrix<f64>>, read_seconds: f64) -> Self {
        let (found, work) = (Some((&solution.certificate, &solution.point)), solution.work);
        let Self(mut report) =
            Self::new(&solution.status.to_string(), found, planted, [Some(read_seconds), Some(solution.seconds)]);
        report["backend"] = solution.backend.to_string().into();
        report["adapter"] = json!(solution.adapter);
        report["precision"] = solution.precision.to_string().into();
        report["method"] = method_name(method, solution).into();
        report["phases"] = solution.phases.iter().map(Phase::to_string).collect();
        report["seconds"]["host"] = solution.host_seconds.into();
        report["work"] = json!({
            "products": work.products,
            "dispatches": work.dispatches,
            "readbacks": work.readbacks,
            "bytes_uploaded": work.bytes_uploaded,
            "bytes_downloaded": work.bytes_downloaded,
            "bytes_moved": work.bytes_moved,
            "iterations": work.iterations,
        });
        report["advice"] = json!(solution.advice);
        Self(report)
    }

    pub fn of_verdict(
        certificate: &Certificate,
        point: &Point,
        planted: Option<&DMatrix<f64>>,
        seconds: [f64; 2],
    ) -> Self {
        let status = certificate.proves.map_or_else(|| "refused".to_owned(), |status| status.to_string());
        let Self(mut report) = Self::new(&status, Some((certificate, point)), planted, seconds.map(Some));
        (report["backend"], report["precision"]) = ("cpu".into(), "f64".into());
        if certificate.proves.is_none() {
            report["advice"] = match certificate.dual_feasibility {
                None => "the point is not feasible, stationary and complementary within the tolerance",
                Some(_) => "the point is feasible and stationary, but its multipliers do not prove it a minimum",
            }
            .into();
        }
        Self(report)
    }

    pub fn of_stopped_read(status: Status, seconds: f64) -> Self {
        let Self(mut report) = Self::new(&status.to_string(), None, None, [Some(seconds), None]);
        report["advice"] = "stopped before the problem was read, so there is no point to write; allow more time".into();
        Self(report)
    }

    /// Adds under this key the value of a cut or an assignment, and the time that finding it took.
    pub fn with_rounding(mut self, key: Option<&str>, rounded: Option<&Rounded>, seconds: Option<f64>) -> Self {
        if let Some(key) = key {
            self.0[key] = json!(rounded.map(Rounded::value));
            self.0["seconds"][key] = json!(seconds);
        }
        self
    }

    pub fn print(&self, as_json: bool) -> Result<(), Failure> {
        print(&if as_json { self.0.to_string() } else { self.text() })
    }

    fn text(&self) -> String {
        let report = &self.0;
        let word = |key: &str| report[key].as_str().map(str::to_owned);
        let number = |value: &Value, digits: usize| value.as_f64().map(|value| format!("{value:.digits$e}"));
        let listed = |object: &Value, keys: &[&str], show: fn(f64) -> String| {
            let parts = keys.iter().filter_map(|key| Some(format!("{key} {}", show(object[key].as_f64()?))));
            object.is_object().then(|| parts.collect::<Vec<_>>().join(", "))
        };
        let uniqueness = match (report["strictly_complementary"] == true, number(&report["lambda_min"], 2)) {
            (true, Some(lambda)) => format!(", unique: lambda_min >= {lambda}"),
            _ => String::new(),
        };
        let place =
            ["method", "backend", "precision", "adapter"].into_iter().filter_map(word).collect::<Vec<_>>().join(", ");
        let cut = report["cut"].as_f64().map(|cut| match report["bound"].as_f64() {
            Some(bound) if cut > 0.0 => format!("{cut:?}, which is {:.4} of the bound", cut / bound),
            _ => format!("{cut:?}"),
        });
        let proof = &report["proof"];
        let caveat = |key: &str, words: &str| match proof[key].as_f64() {
            Some(value) if value > 0.0 => format!(", {words} {value:.0e}"),
            _ => String::new(),
        };
        let proof = proof["kind"].as_str().map(|kind| {
            let chance = caveat("failure_probability", "wrong with probability at most");
            format!("{kind}{chance}{}", caveat("zero_tolerance", "with eigenvalues counted as zero within"))
        });
        // The certificate's other errors are estimates unless there is a bound, and are then in the proved gap.
        let errors = listed(&report["errors"], &["feasibility", "stationarity"], |value| format!("{value:.1e}"));
        let lines = [
            ("status", word("status")),
            ("objective", number(&report["objective"], 12)),
            ("bound", number(&report["bound"], 12)),
            ("proved gap", number(&report["proved_gap"], 1)),
            ("proof", proof),
            ("cut", cut),
            ("value", report["value"].as_f64().map(|value| format!("{value:?}"))),
            ("max violation", number(&report["max_violation"], 1)),
            ("relative errors", errors),
            ("rank", report["rank"].as_u64().map(|rank| format!("{rank}{uniqueness}"))),
            ("|X - X*|^2", number(&report["distance_squared"], 1)),
            ("ran", Some(place).filter(|place| !place.is_empty())),
            ("block products", report["work"]["products"].as_u64().map(|count| count.to_string())),
            ("seconds", listed(&report["seconds"], &["read", "solve", "cut", "value"], |value| format!("{value:.3}"))),
            ("advice", word("advice")),
        ];
        let known = lines.into_iter().filter_map(|(name, value)| Some(format!("{name:<16} {}", value?)));
        known.collect::<Vec<_>>().join("\n")
    }
}
