//! The `chorex` command: a thin shell over `chorex_core`.

mod arguments;
mod commands;
mod input;
mod outcome;
mod progress;
mod report;

use std::process::ExitCode;

use arguments::{Arguments, Command};
use clap::Parser;
use input::Reader;
use outcome::{Printer, Status};

fn main() -> ExitCode {
    let Arguments { command, json, max_size } = Arguments::parse();
    let mut reader = Reader::new(max_size.get());
    let mut printer = Printer::new(json);
    match command {
        Command::Check { files, rules } => {
            for file in &files {
                printer.print(&[file], commands::check(&mut reader, file, &rules));
            }
        }
        Command::Extract { file, rules } => {
            printer.print(&[&file], commands::extract(&mut reader, &file, &rules))
        }
        Command::Project { file, amend, .. } => {
            printer.print(&[&file], commands::project(&mut reader, &file, amend))
        }
        Command::Equiv { first, second, service, limits, .. } => {
            let files = [first.as_path(), second.as_path()];
            printer.print(&files, commands::equiv(&mut reader, files, &service, &limits));
        }
        Command::Run(run) => printer.print(&[&run.file], commands::run(&mut reader, &run)),
        Command::Draw(draw) => printer.print(&[&draw.file], commands::draw(&mut reader, &draw)),
    }
    ExitCode::from(match printer.worst() {
        Status::Good => 0,
        Status::Bad => 1,
        Status::BadInput => 2,
        Status::Undecided => 3,
    })
}
