//! The compiler output in the manual is real, its programs are compiled, and its links work.

use std::fs;
use std::path::{Path, PathBuf};

fn files(folder: &Path, extension: &str) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let found =
        paths.flat_map(|path| if path.is_dir() { files(&path, extension) } else { vec![path] });
    found.filter(|path| path.extension().is_some_and(|own| own == extension)).collect()
}

fn texts(folder: &str, extension: &str) -> Vec<String> {
    files(Path::new(folder), extension)
        .into_iter()
        .map(|path| fs::read_to_string(path).unwrap())
        .collect()
}

/// The fenced blocks of `page` whose language is `language`.
fn blocks<'a>(page: &'a str, language: &'a str) -> impl Iterator<Item = &'a str> {
    page.split("```")
        .skip(1)
        .step_by(2)
        .filter_map(move |block| block.strip_prefix(language)?.strip_prefix('\n'))
}

#[test]
fn each_error_and_its_program_is_a_ui_test() {
    let (snapshots, programs) = (texts("tests/ui", "stderr"), texts("tests/ui", "rs"));
    let errors = ["errors", "errors-code", "errors-messages", "errors-races", "tutorial"];
    for name in errors.map(|page| format!("docs/{page}.md")).iter().chain([&"README.md".into()]) {
        let page = fs::read_to_string(name).unwrap();
        assert!(blocks(&page, "text").count() > 0, "{name} shows no error");
        for error in blocks(&page, "text") {
            assert!(
                snapshots.iter().any(|snapshot| snapshot.contains(error)),
                "{name} shows\n{error}"
            );
        }
        for program in blocks(&page, "rust,compile_fail") {
            assert!(
                programs.iter().any(|source| source.starts_with(program)),
                "{name} shows\n{program}"
            );
        }
    }
}

#[test]
fn each_page_with_rust_in_it_is_a_doctest() {
    let front_page = fs::read_to_string("src/lib.rs").unwrap();
    for path in files(Path::new("docs"), "md") {
        let is_compiled = front_page.contains(&format!("/{}", path.file_name().unwrap().display()));
        assert!(
            is_compiled || !fs::read_to_string(&path).unwrap().contains("```rust"),
            "{}",
            path.display()
        );
    }
}

/// Rustdoc hides such a line, but a reader of the Markdown sees it.
fn is_hidden(line: &str) -> bool {
    line.trim() == "#" || line.trim_start().starts_with("# ")
}

#[test]
fn no_page_has_hidden_lines() {
    let pages = files(Path::new("docs"), "md").into_iter().chain(["README.md".into()]);
    for path in pages {
        let page = fs::read_to_string(&path).unwrap();
        let fenced = page.split("```").skip(1).step_by(2);
        // Rustdoc takes a block that names no language for Rust.
        let rust = fenced.filter(|block| block.starts_with("rust") || block.starts_with('\n'));
        let hidden: Vec<_> = rust.flat_map(str::lines).filter(|line| is_hidden(line)).collect();
        assert!(hidden.is_empty(), "{} shows {hidden:#?}", path.display());
    }
}

/// The lines of `page` outside its fenced blocks.
fn prose(page: &str) -> impl Iterator<Item = &str> {
    page.split("```").step_by(2).flat_map(str::lines)
}

/// The anchor that GitHub gives `line`, if it is a heading.
fn anchor(line: &str) -> Option<String> {
    let title = line.strip_prefix('#')?.trim_start_matches('#').trim().to_lowercase();
    let kept = title.chars().filter(|&letter| letter.is_alphanumeric() || " -_".contains(letter));
    Some(kept.collect::<String>().replace(' ', "-"))
}

#[test]
fn each_link_leads_to_a_file_and_a_heading() {
    let mut dead = Vec::new();
    let front = ["README.md", "CONTRIBUTING.md"].map(PathBuf::from);
    for path in files(Path::new("docs"), "md").into_iter().chain(front) {
        let page = fs::read_to_string(&path).unwrap();
        let links = prose(&page).flat_map(|line| line.split("](").skip(1));
        for link in links.filter_map(|rest| rest.split(')').next()) {
            let (file, heading) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { path.clone() } else { path.with_file_name(file) };
            let has_heading = || {
                let text = fs::read_to_string(&target).unwrap();
                prose(&text).filter_map(anchor).any(|anchor| anchor == heading)
            };
            let is_live = target.exists() && (heading.is_empty() || has_heading());
            if !is_live && !link.contains("://") {
                dead.push(format!("{}: {link}", path.display()));
            }
        }
    }
    assert!(dead.is_empty(), "{dead:#?}");
}
