//! The examples, whose tests under simulation are then built as one program.
#![allow(dead_code)]

#[path = "../../examples/auth.rs"]
mod auth;
#[path = "../../examples/chat.rs"]
mod chat;
#[path = "../../examples/device_login.rs"]
mod device_login;
#[path = "../../examples/diffie_hellman.rs"]
mod diffie_hellman;
#[path = "../../examples/heartbeat.rs"]
mod heartbeat;
#[path = "../../examples/job_pool.rs"]
mod job_pool;
#[path = "../../examples/kv_store.rs"]
mod kv_store;
#[path = "../../examples/merge_sort.rs"]
mod merge_sort;
#[path = "../../examples/philosophers.rs"]
mod philosophers;
#[path = "../../examples/pipeline.rs"]
mod pipeline;
#[path = "../../examples/quorum.rs"]
mod quorum;
#[path = "../../examples/retry.rs"]
mod retry;
#[path = "../../examples/ring_all_reduce.rs"]
mod ring_all_reduce;
#[path = "../../examples/saga.rs"]
mod saga;
#[path = "../../examples/shutdown.rs"]
mod shutdown;
#[path = "../../examples/two_bit.rs"]
mod two_bit;
#[path = "../../examples/two_buyer.rs"]
mod two_buyer;
#[path = "../../examples/two_phase_commit.rs"]
mod two_phase_commit;
#[path = "../../examples/word_count.rs"]
mod word_count;

#[test]
fn every_example_of_one_file_is_here_and_is_simulated() {
    let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("examples");
    let files = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    for file in files.filter(|file| file.is_file()) {
        let name = file.file_stem().unwrap().display();
        assert!(include_str!("examples.rs").contains(&format!("mod {name};")), "{name}");
        assert!(std::fs::read_to_string(&file).unwrap().contains("Simulation::new()"), "{name}");
    }
}
