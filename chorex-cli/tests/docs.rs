//! The sessions in the docs are real, and what the docs point to exists.
//!
//! `$ cat FILE` defines a file, and every other command is run. `CHOREX_BLESS=1` rewrites the
//! pages with what the commands print.
#![cfg(unix)]

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

/// What a command prints, with its reports after its results.
fn output(command: &str, folder: &Path) -> String {
    let bin = Path::new(env!("CARGO_BIN_EXE_chorex")).parent().unwrap();
    let path = format!("{}:{}", bin.display(), std::env::var("PATH").unwrap());
    let mut shell = Command::new("sh");
    let done = shell
        .args(["-c", command])
        .env("PATH", path)
        .env("NO_COLOR", "1")
        .current_dir(folder)
        .output()
        .unwrap();
    let text = String::from_utf8([done.stdout, done.stderr].concat()).unwrap();
    text.trim_end().lines().map(|line| format!("{}\n", line.trim_end())).collect()
}

/// Later pages see the files that earlier ones define.
fn replay(pages: &[&str]) {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(pages[0]);
    fs::create_dir_all(&folder).unwrap();
    pages.iter().for_each(|page| replay_page(page, &folder));
}

fn replay_page(page: &str, folder: &Path) {
    let path = repository().join("docs").join(page);
    let written = fs::read_to_string(&path).unwrap();
    let mut pieces = written.split("```console");
    let mut real = pieces.next().unwrap().to_owned();
    for piece in pieces {
        let (session, prose) = piece.split_once("\n```\n").unwrap();
        real += "```console\n";
        for exchange in session.split("\n$ ").skip(1) {
            let (command, shown) = exchange.split_once('\n').unwrap_or((exchange, ""));
            if let Some(file) = command.strip_prefix("cat ") {
                fs::write(folder.join(file), shown).unwrap();
            }
            real += &format!("$ {command}\n{}", output(command, folder));
        }
        real += &format!("```\n{prose}");
    }
    assert!(real.contains("$ chorex "));
    if std::env::var_os("CHOREX_BLESS").is_some() {
        fs::write(path, &real).unwrap();
    } else {
        written
            .lines()
            .zip(real.lines())
            .for_each(|(written, real)| assert_eq!(written, real, "in {page}"));
        assert_eq!(written.len(), real.len());
    }
}

#[test]
fn the_command_pages_show_real_output() {
    replay(&["command.md", "command-tools.md", "command-json.md"]);
}

#[test]
fn the_formats_page_shows_real_output() {
    replay(&["formats.md"]);
}

#[test]
fn the_page_on_the_paper_names_files_and_tests_that_exist() {
    let core = repository().join("chorex-core");
    let page = fs::read_to_string(repository().join("docs/paper.md")).unwrap();
    let mut tests = 0;
    for name in page
        .lines()
        .filter(|line| line.starts_with('|'))
        .flat_map(|row| row.split('`').skip(1).step_by(2))
    {
        if let Some((module, test)) = name.split_once("::") {
            let source =
                fs::read_to_string(core.join(format!("tests/theory/{module}.rs"))).unwrap();
            assert!(source.contains(&format!("fn {test}()")), "{name}");
            tests += 1;
        } else if name.ends_with(".rs") {
            assert!(core.join("src").join(name).exists(), "{name}");
        }
    }
    assert!(tests > 20);
}
