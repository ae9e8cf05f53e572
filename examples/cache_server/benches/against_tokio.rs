//! Has `redis-benchmark` load the network and the server by hand in turns, and prints the ratios.
//!
//! `cargo bench -p cache-server [-- ROUNDS [THREADS]]` needs Linux and `redis-benchmark`.

use std::error::Error;
use std::fs;
use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::process::{Child, Command, Stdio};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const PROGRAMS: [&str; 2] =
    [env!("CARGO_BIN_EXE_cache-server"), env!("CARGO_BIN_EXE_cache-server-by-hand")];
const DEFAULT_ROUNDS: usize = 7;

#[derive(Clone, Copy)]
struct Load {
    connections: u32,
    pipeline: u32,
    requests: u32,
}

const LOADS: [Load; 4] = [
    Load { connections: 50, pipeline: 1, requests: 40_000 },
    Load { connections: 1000, pipeline: 1, requests: 40_000 },
    Load { connections: 50, pipeline: 16, requests: 320_000 },
    Load { connections: 1000, pipeline: 16, requests: 320_000 },
];

#[derive(Clone, Copy, Default)]
struct Sample {
    requests_per_second: f64,
    /// The server's, for one request.
    cpu_nanoseconds: f64,
}

struct Server {
    process: Child,
    port: u16,
}

impl Server {
    fn start(program: &str, threads: usize) -> Result<Self> {
        let process = Command::new(program)
            .args(["0", &threads.to_string()])
            .stdout(Stdio::piped())
            .spawn()?;
        let (mut server, mut line) = (Self { process, port: 0 }, String::new());
        BufReader::new(server.process.stdout.as_mut().ok_or("no pipe")?).read_line(&mut line)?;
        let address =
            line.trim().strip_prefix("listening on ").ok_or("the server did not start")?;
        server.port = address.parse::<SocketAddr>()?.port();
        Ok(server)
    }

    fn cpu_nanoseconds(&self) -> Result<f64> {
        let threads = fs::read_dir(format!("/proc/{}/task", self.process.id()))?;
        let times = threads.map(|thread| {
            let figures = fs::read_to_string(thread?.path().join("schedstat"))?;
            Ok(figures.split(' ').next().unwrap_or_default().parse::<f64>()?)
        });
        times.sum()
    }

    fn measure(&self, Load { connections, pipeline, requests }: Load) -> Result<Sample> {
        let arguments = format!(
            "-h 127.0.0.1 -p {} -c {connections} -P {pipeline} -n {requests} -r 10000 -t set --csv",
            self.port
        );
        let before = self.cpu_nanoseconds()?;
        let output = (Command::new("redis-benchmark").args(arguments.split(' ')).output())
            .map_err(|error| format!("cannot run redis-benchmark, of redis-tools: {error}"))?;
        let cpu_nanoseconds = (self.cpu_nanoseconds()? - before) / f64::from(requests);
        let table = String::from_utf8(output.stdout)?;
        let rate = table.lines().find_map(|row| row.split('"').nth(3)?.parse().ok());
        let Some(requests_per_second) = rate.filter(|_| output.status.success()) else {
            let complaint = String::from_utf8_lossy(&output.stderr);
            return Err(format!("redis-benchmark failed: {complaint}").into());
        };
        Ok(Sample { requests_per_second, cpu_nanoseconds })
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

/// The lower quartile, the median and the upper quartile.
fn quartiles(values: impl Iterator<Item = f64>) -> [f64; 3] {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    [1, 2, 3].map(|quarters| values[values.len() * quarters / 4])
}

/// The medians of ours and of theirs, and the quartiles of the ratios within each round.
fn cells(rounds: &[[Sample; 2]], figure: fn(Sample) -> f64) -> String {
    let [ours, theirs] = [0, 1].map(|side| quartiles(rounds.iter().map(|it| figure(it[side])))[1]);
    let [low, ratio, high] = quartiles(rounds.iter().map(|it| figure(it[0]) / figure(it[1])));
    format!("{ours:.0} | {theirs:.0} | {ratio:.2} ({low:.2} to {high:.2})")
}

fn argument(position: usize, default: usize) -> Result<usize> {
    let mut arguments = std::env::args().filter(|argument| argument != "--bench");
    let Some(text) = arguments.nth(position) else { return Ok(default) };
    let number = text.parse().ok().filter(|&number| number > 0);
    Ok(number.ok_or("the arguments are [ROUNDS [THREADS]], each 1 or more")?)
}

fn main() -> Result<()> {
    let (count, threads) = (argument(1, DEFAULT_ROUNDS)?, argument(2, 1)?);
    println!("| Clients | Pipeline | Ours, 1,000/s | Theirs | Ratio | CPU, ns | Theirs | Ratio |");
    println!("{}|", "|---".repeat(8));
    for load in LOADS {
        let mut rounds = vec![[Sample::default(); 2]; count];
        for (number, round) in rounds.iter_mut().enumerate() {
            for side in [number % 2, 1 - number % 2] {
                round[side] = Server::start(PROGRAMS[side], threads)?.measure(load)?;
            }
        }
        let rate = cells(&rounds, |sample| sample.requests_per_second / 1000.0);
        let cpu = cells(&rounds, |sample| sample.cpu_nanoseconds);
        println!("| {} | {} | {rate} | {cpu} |", load.connections, load.pipeline);
    }
    Ok(())
}
