//! Counts the words of some files with a pool of workers, while a service keeps the log.
//!
//! `cargo run --example word_count -- FILE...`

use std::collections::BTreeMap;
use std::path::PathBuf;

type Counts = BTreeMap<String, usize>;

chorex::network!(
    mod count {
        async fn reader(files: Vec<PathBuf>) {
            let mut files = files.into_iter();
            'deal: loop {
                for turn in 0..worker.len() {
                    let Some(file) = files.next() else { break 'deal };
                    let read = tokio::fs::read_to_string(&file).await;
                    let text = read.map_err(|error| format!("{}: {error}", file.display()))?;
                    log.send(format!("worker {turn} gets {}", file.display()));
                    worker[turn].select(More);
                    worker[turn].send(text);
                }
            }
            worker.select(Done);
        }

        #[replicas(4)]
        async fn worker() {
            let mut counts = Counts::new();
            for text in reader.recv_all::<String>() {
                let words = text.split(|letter: char| !letter.is_alphabetic());
                for word in words.filter(|word| !word.is_empty()) {
                    *counts.entry(word.to_lowercase()).or_default() += 1;
                }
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
        async fn log(lines: &mut Vec<String>) {
            loop {
                lines.push(reader.recv::<String>());
            }
        }
    }
);

async fn count_words(files: Vec<PathBuf>) -> Result<(Counts, Vec<String>), chorex::Error> {
    let (workers, mut lines) = (std::array::from_fn(|_| count::worker()), Vec::new());
    let run =
        count::run_local(count::reader(files), workers, count::merger(), count::log(&mut lines));
    Ok((run.await?.merger, lines))
}

#[tokio::main]
async fn main() -> Result<(), chorex::Error> {
    let mut files: Vec<PathBuf> = std::env::args_os().skip(1).map(PathBuf::from).collect();
    if files.is_empty() {
        files = ["LICENSE-APACHE", "LICENSE-MIT"].map(PathBuf::from).into();
    }
    let (counts, log) = count_words(files).await?;
    println!("{}", log.join("\n"));
    let mut ranking: Vec<(String, usize)> = counts.into_iter().collect();
    ranking.sort_by_key(|(_, count)| std::cmp::Reverse(*count));
    for (word, count) in ranking.into_iter().take(5) {
        println!("{count:6} {word}");
    }
    Ok(())
}

#[tokio::test]
async fn every_file_is_counted_and_logged() {
    let (counts, log) = count_words(vec![PathBuf::from("LICENSE-MIT"); 6]).await.unwrap();
    assert_eq!((counts["merchantability"], counts["copyright"]), (6, 18));
    assert_eq!((log.len(), log[5].as_str()), (6, "worker 1 gets LICENSE-MIT"));
    let missing = count_words(vec![PathBuf::from("no-such-file")]).await.unwrap_err();
    assert!(missing.to_string().starts_with("process `reader` failed: no-such-file: "));
}
