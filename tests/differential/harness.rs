//! Compiles generated cases as one scratch crate, runs them, and shrinks one that fails.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::draws::Draws;

/// How many cases are compiled together.
const BATCH: usize = 100;
/// A case is shrunk by leaving out one of this many parts. Each try costs a compilation.
const SHRINKING: [usize; 4] = [4, 8, 16, 48];

/// The items of a module, among them `pub async fn check()`, which panics if the readings differ.
pub struct Case {
    pub source: String,
    pub verdict: Verdict,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Verdict {
    Accepted,
    /// It may be refused, with an error that has these words.
    AcceptedUnless(&'static str),
    Refused,
}

pub struct Suite {
    pub name: &'static str,
    /// Items that every case can use.
    pub prelude: &'static str,
    pub generate: fn(&mut Draws) -> Case,
    /// The number of cases, unless `CHOREX_CASES` gives one.
    pub quick: u64,
}

#[derive(Debug, Default)]
pub struct Tally {
    pub ran: usize,
    pub refused: usize,
    /// Those among the refused that are safe.
    pub refused_though_safe: usize,
}

impl Suite {
    pub fn check(&self, editions: &[&str]) -> Tally {
        let count =
            std::env::var("CHOREX_CASES").map_or(self.quick, |count| count.parse().unwrap());
        let (seeds, mut tally) = (Vec::from_iter(0..count), Tally::default());
        for (seeds, edition) in
            seeds.chunks(BATCH).flat_map(|seeds| editions.iter().map(move |e| (seeds, e)))
        {
            let mut draws: Vec<Draws> = seeds.iter().copied().map(Draws::seeded).collect();
            let cases: Vec<Case> = draws.iter_mut().map(self.generate).collect();
            if let Some((index, fault)) = self.faults(&cases, edition, &mut tally).pop_first() {
                let found = (draws.swap_remove(index), cases[index].source.clone(), fault);
                let (source, fault) = self.shrink(found, edition);
                panic!("seed {}, edition {edition}, shrunk to:\n{source}\n{fault}", seeds[index]);
            }
        }
        println!("{}: {tally:?}", self.name);
        tally
    }

    fn shrink(&self, mut smallest: (Draws, String, String), edition: &str) -> (String, String) {
        for parts in SHRINKING {
            let mut draws = smallest.0.simpler(parts);
            let cases: Vec<Case> = draws.iter_mut().map(self.generate).collect();
            let faults = self.faults(&cases, edition, &mut Tally::default()).into_iter();
            if let Some((index, fault)) = faults.min_by_key(|(index, _)| cases[*index].source.len())
                && cases[index].source.len() < smallest.1.len()
            {
                smallest = (draws.swap_remove(index), cases[index].source.clone(), fault);
            }
        }
        (smallest.1, smallest.2)
    }

    /// What is wrong with each case that fails.
    fn faults(&self, cases: &[Case], edition: &str, tally: &mut Tally) -> BTreeMap<usize, String> {
        let folder = self.scratch_crate(edition);
        for (index, case) in cases.iter().enumerate() {
            let source = format!("use super::*;\n{}", case.source);
            fs::write(folder.join(format!("src/case{index}.rs")), source).unwrap();
        }
        let (mut left, mut faults) = (Vec::from_iter(0..cases.len()), BTreeMap::new());
        let printed = loop {
            let errors = match self.run(&folder, &left) {
                Ok(printed) => break printed,
                Err(errors) => errors,
            };
            left.retain(|index| !errors.contains_key(index));
            for (index, error) in errors {
                tally.refused += 1;
                match cases[index].verdict {
                    Verdict::Refused => {}
                    Verdict::AcceptedUnless(words) if error.contains(words) => {
                        tally.refused_though_safe += 1;
                    }
                    _ => _ = faults.insert(index, error),
                }
            }
        };
        let reports: Vec<&str> = printed.split("case: ").skip(1).collect();
        assert_eq!(reports.len(), left.len(), "{printed}");
        for (index, report) in left.into_iter().zip(reports) {
            tally.ran += 1;
            match cases[index].verdict {
                Verdict::Refused => {
                    _ = faults.insert(index, "it can stick, and compiles".to_owned())
                }
                _ if report.trim() == "passed" => {}
                _ => _ = faults.insert(index, report.to_owned()),
            }
        }
        faults
    }

    fn scratch_crate(&self, edition: &str) -> PathBuf {
        let (root, name) = (env!("CARGO_MANIFEST_DIR"), format!("{}-{edition}", self.name));
        let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("differential").join(&name);
        fs::create_dir_all(folder.join("src")).unwrap();
        let manifest = format!(
            "[package]\nname = {name:?}\nedition = {edition:?}\n[workspace]\n\
             [profile.dev]\ndebug = false\nincremental = false\n\
             [dependencies]\nchorex = {{ path = {root:?}, features = [\"simulation\"] }}\n\
             tokio = {{ version = \"1\", features = [\"rt\", \"sync\", \"test-util\"] }}\n"
        );
        fs::write(folder.join("Cargo.toml"), manifest).unwrap();
        fs::copy(Path::new(root).join("Cargo.lock"), folder.join("Cargo.lock")).unwrap();
        folder
    }

    /// What the cases print, or else the errors of those that do not compile.
    fn run(&self, folder: &Path, cases: &[usize]) -> Result<String, BTreeMap<usize, String>> {
        let mut main = format!("{}\n{}\n", include_str!("preludes/common.rs"), self.prelude);
        cases.iter().for_each(|index| writeln!(main, "mod case{index};").unwrap());
        let checks: String =
            cases.iter().map(|index| format!("report(case{index}::check());")).collect();
        fs::write(folder.join("src/main.rs"), format!("{main}fn main() {{ {checks} }}")).unwrap();
        let output = Command::new(env!("CARGO"))
            .args([
                "run",
                "--quiet",
                "--offline",
                "--message-format=short",
                "--target-dir=../target",
            ])
            .current_dir(folder)
            .output()
            .unwrap();
        if output.status.success() {
            return Ok(String::from_utf8(output.stdout).unwrap());
        }
        let (said, mut errors) = (String::from_utf8(output.stderr).unwrap(), BTreeMap::new());
        for error in said.split("src/case").skip(1).filter(|line| line.contains(": error")) {
            let index: usize = error.split('.').next().unwrap().parse().unwrap();
            errors.entry(index).or_insert_with(String::new).push_str(error);
        }
        assert!(!errors.is_empty(), "{said}");
        Err(errors)
    }
}
