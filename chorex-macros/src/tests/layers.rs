//! Each pass uses only the passes before it.

use std::path::Path;

const PASSES: [&str; 6] = ["tokens", "parse", "choreography", "lower", "analysis", "generate"];

fn sources(folder: &Path) -> Vec<String> {
    let paths = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    let read = |path: std::path::PathBuf| match path.is_dir() {
        true => sources(&path),
        false => vec![std::fs::read_to_string(path).unwrap()],
    };
    paths.flat_map(read).collect()
}

#[test]
fn no_pass_uses_a_later_one() {
    for (index, pass) in PASSES.iter().enumerate() {
        for source in sources(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src").join(pass)) {
            for path in source.split("crate::").skip(1) {
                let is_earlier = PASSES[..=index].iter().any(|pass| path.starts_with(pass));
                assert!(is_earlier, "`{pass}` uses crate::{}", path.lines().next().unwrap());
            }
        }
    }
}
