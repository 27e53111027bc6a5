//! Each folder of `src` uses only those below it, and no method uses another.

use std::path::{Path, PathBuf};

/// From the bottom up. Folders on one line may use each other.
const LAYERS: [&[&str]; 11] = [
    &["run"],
    &["backend", "linalg"],
    &["problem"],
    &["structure"],
    &["presolve"],
    &["operators"],
    &["certificate"],
    &["methods"],
    &["driver"],
    &["solver", "generate", "maxcut", "io"],
    &["cli", "internals", "lib", "main"],
];

const METHODS: [&str; 4] = ["burer_monteiro", "certsdp", "interior_point", "reduced_dual"];

fn sources(folder: &Path) -> Vec<PathBuf> {
    let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { sources(&path) } else { vec![path] }).collect()
}

/// The names that follow `prefix` outside the file's comments and tests.
fn names_after(prefix: &str, path: &Path) -> Vec<String> {
    let text = std::fs::read_to_string(path).unwrap();
    let code = text.lines().take_while(|line| *line != "mod tests {").filter(|line| !line.trim().starts_with("//"));
    let name = |rest: &str| rest.chars().take_while(|letter| letter.is_ascii_lowercase() || *letter == '_').collect();
    code.flat_map(|line| line.split(prefix).skip(1).map(name)).collect()
}

#[test]
fn no_folder_uses_one_above_it() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let (layer, mut uses) = (|name: &str| LAYERS.iter().position(|layer| layer.contains(&name)), 0);
    for path in sources(&root).iter().filter(|path| !path.ends_with("tests.rs") && !path.ends_with("testing.rs")) {
        let relative = path.strip_prefix(&root).unwrap().with_extension("");
        let parts: Vec<&str> = relative.iter().map(|part| part.to_str().unwrap()).collect();
        let own = layer(parts[0]).unwrap_or_else(|| panic!("{} is in no layer", parts[0]));
        for used in names_after("crate::", path) {
            assert!(layer(&used).is_none_or(|used| used <= own), "{} uses {used}", path.display());
            uses += usize::from(layer(&used).is_some());
        }
        for used in [names_after("methods::", path), names_after("super::", path)].concat() {
            let is_foreign = parts[0] == "methods" && METHODS.contains(&&*used) && used != parts[1];
            assert!(!is_foreign, "{} uses {used}", path.display());
        }
    }
    assert!(uses > 100, "only {uses} uses were seen");
}

/// Caches that are filled once may be anywhere. These files have the counters, the state of a device, and the arrays
/// that pass between kernels.
const MAY_HAVE_CELLS: [&str; 5] = ["run/counters.rs", "backend", "operators", "unit_rows.rs", "cli"];

#[test]
fn state_is_passed_and_not_shared() {
    let (root, mut found) = (Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), 0);
    for path in sources(&root) {
        let text = std::fs::read_to_string(&path).unwrap().replace("OnceCell<", "");
        if ["Cell<", "Mutex<", "RwLock<"].iter().any(|kind| text.contains(kind)) {
            let own = path.strip_prefix(&root).unwrap();
            assert!(MAY_HAVE_CELLS.iter().any(|name| own.starts_with(name) || own.ends_with(name)), "{own:?}");
            found += 1;
        }
    }
    assert!(found > 0);
}
