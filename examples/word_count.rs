//! Counts the words of some files on every core. A worker takes a file whenever it is free, so one
//! long file holds up no other.
//!
//! `cargo run --example word_count -- FILE...`

use std::collections::BTreeMap;
use std::path::PathBuf;

type Counts = BTreeMap<String, usize>;

chorex::network!(
    mod count {
        async fn dealer(mut files: Vec<PathBuf>) {
            while let Some(idle) = worker.next() {
                idle.recv::<()>();
                match files.pop() {
                    Some(file) => {
                        log.send(format!("worker {} gets {}", idle.index(), file.display()));
                        idle.select(Some(file));
                    }
                    None => idle.select(None),
                }
            }
        }

        #[replicas(1..)]
        async fn worker() {
            let mut counts = Counts::new();
            dealer.send(());
            while let Some(file) = dealer.offer::<Option<PathBuf>>() {
                let read = tokio::fs::read_to_string(&file).await;
                let text = read.map_err(|error| format!("{}: {error}", file.display()))?;
                let words = text.split(|letter: char| !letter.is_alphabetic());
                for word in words.filter(|word| !word.is_empty()) {
                    *counts.entry(word.to_lowercase()).or_default() += 1;
                }
                dealer.send(());
            }
            merger.send(counts);
        }

        async fn merger() -> Counts {
            let mut total = Counts::new();
            for (word, count) in worker.gather::<Counts>().into_iter().flatten() {
                *total.entry(word).or_default() += count;
            }
            total
        }

        #[service]
        async fn log() {
            loop {
                println!("{}", dealer.recv::<String>());
            }
        }
    }
);

async fn count_words(files: Vec<PathBuf>) -> Result<Counts, chorex::Error> {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let workers = (0..cores).map(|_| count::worker());
    Ok(count::run(count::dealer(files), workers, count::merger(), count::log()).await?.merger)
}

#[tokio::main]
async fn main() -> Result<(), chorex::Error> {
    let mut files: Vec<PathBuf> = std::env::args_os().skip(1).map(PathBuf::from).collect();
    if files.is_empty() {
        files = ["LICENSE-APACHE", "LICENSE-MIT"].map(PathBuf::from).into();
    }
    let mut ranking: Vec<(String, usize)> = count_words(files).await?.into_iter().collect();
    ranking.sort_by_key(|(_, count)| std::cmp::Reverse(*count));
    for (word, count) in ranking.into_iter().take(5) {
        println!("{count:6} {word}");
    }
    Ok(())
}

#[tokio::test]
async fn every_file_is_counted_once() {
    let counts = count_words(vec![PathBuf::from("LICENSE-MIT"); 6]).await.unwrap();
    assert_eq!((counts["merchantability"], counts["copyright"]), (6, 18));
    let missing = count_words(vec![PathBuf::from("no-such-file")]).await.unwrap_err();
    assert!(missing.to_string().contains("failed: no-such-file: "), "{missing}");
}

#[test]
#[cfg(feature = "simulation")]
fn that_holds_whoever_is_free_first() {
    chorex::simulation::Simulation::new().seeds(30).run(async || {
        let counts = count_words(vec![PathBuf::from("LICENSE-MIT"); 3]).await.unwrap();
        assert_eq!(counts["merchantability"], 3);
    });
}
