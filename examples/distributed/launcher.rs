//! Stands in for three machines: sets up addresses, keys or a NATS server, and starts this program
//! once for each process.

use std::io::{self, BufRead, BufReader};
use std::net::TcpListener;
use std::path::Path;
use std::process::{Child, Command};
use std::sync::mpsc;
use std::{env, fs, thread};

use clap::ValueEnum;

use crate::authority::Authority;
use crate::broker::Broker;
use crate::options::{Medium, Name, Options};
use crate::{Fallible, RUNNING};

pub fn run_all(options: &Options) -> Fallible {
    let folder = tempfile::tempdir()?;
    write_addresses(folder.path())?;
    let broker;
    let mut arguments = match options.medium {
        Medium::Tcp => vec!["tcp"],
        Medium::Tls => {
            write_keys(folder.path())?;
            vec!["tls"]
        }
        Medium::Nats => {
            broker = Broker::start(&[])?;
            vec!["nats", "--server", &broker.address]
        }
    };
    // A client that keeps guessing makes sure that the kill comes mid-run.
    let wrong_guesses = options.kill.map_or(options.wrong_guesses, |_| u32::MAX).to_string();
    arguments.extend(["--wrong-guesses", &wrong_guesses]);

    let (report, reports) = mpsc::channel();
    let mut children = Vec::new();
    for &name in Name::value_variants() {
        children.push((name, start(name, &arguments, folder.path(), report.clone())?));
    }
    drop(report);

    let mut running = 0;
    for (name, line) in reports {
        println!("{name}: {line}");
        running += usize::from(line == RUNNING);
        if line == RUNNING
            && running == children.len()
            && let Some((name, victim)) =
                children.iter_mut().find(|(n, _)| Some(*n) == options.kill)
        {
            victim.kill()?;
            println!("killed {name}");
        }
    }
    for (name, child) in &mut children {
        let status = child.wait()?;
        if !status.success() && (options.kill.is_none() || running < Name::value_variants().len()) {
            return Err(format!("{name} ended with {status}").into());
        }
    }
    Ok(())
}

/// Starts one process, and passes on each line that it prints.
fn start(
    name: Name,
    arguments: &[&str],
    folder: &Path,
    report: mpsc::Sender<(Name, String)>,
) -> io::Result<Child> {
    let (output, input) = io::pipe()?;
    let mut command = Command::new(env::current_exe()?);
    command.args(arguments).args(["--process", &name.to_string()]).current_dir(folder);
    let child = command.stdout(input.try_clone()?).stderr(input).spawn()?;
    let mut lines = BufReader::new(output).lines().map_while(Result::ok);
    thread::spawn(move || lines.try_for_each(|line| report.send((name, line))));
    Ok(child)
}

/// The client gets no address: it only calls the other two.
fn write_addresses(folder: &Path) -> io::Result<()> {
    let (gate, store) = (TcpListener::bind("127.0.0.1:0")?, TcpListener::bind("127.0.0.1:0")?);
    let (gate, store) = (gate.local_addr()?, store.local_addr()?);
    let table = format!("[addresses]\ngate = \"{gate}\"\nstore = \"{store}\"\n");
    fs::write(folder.join("peers.toml"), table)
}

fn write_keys(folder: &Path) -> Fallible {
    let authority = Authority::new()?;
    fs::write(folder.join("authority.pem"), authority.certificate())?;
    for name in Name::value_variants() {
        let identity = authority.issue(&format!("{name}.chorex"))?;
        fs::write(folder.join(format!("{name}.pem")), identity.certificate)?;
        fs::write(folder.join(format!("{name}.key")), identity.key)?;
    }
    Ok(())
}
