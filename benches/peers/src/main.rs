//! Every run-time comparison, a line each: `NAME ours_ns baseline_ns ratio`.
//!
//! Arguments select groups: `tokio`, `races`, `families`, `parts`, `pool`, `rumpsteak`, `chorus`,
//! `tcp`, `nats`, `rpc` and `requests`.

#[path = "../../../examples/distributed/authority.rs"]
mod authority;
#[path = "../../../examples/distributed/broker.rs"]
mod broker;
#[path = "../../../examples/speed/by_hand.rs"]
mod by_hand;
#[path = "../../../examples/speed/families.rs"]
mod families;
#[path = "../../../examples/speed/family_networks.rs"]
mod family_networks;
#[path = "../../../examples/speed/in_memory.rs"]
mod in_memory;
#[path = "../../../examples/speed/measure.rs"]
mod measure;
#[path = "../../../examples/speed/networks.rs"]
mod networks;
mod over_nats;
mod over_tcp;
#[path = "../../../examples/speed/parts.rs"]
mod parts;
mod pools;
#[path = "../../../examples/speed/races.rs"]
mod races;
#[path = "../../../examples/speed/racing_by_hand.rs"]
mod racing_by_hand;
#[path = "../../../examples/speed/racing_networks.rs"]
mod racing_networks;
mod short_runs;
mod with_chorus;
mod with_rumpsteak;

fn main() {
    measure::run_groups(&[
        ("tokio", in_memory::compare_with_tokio),
        ("races", races::compare_with_tokio),
        ("families", families::compare_all),
        ("parts", parts::compare_with_runs),
        ("pool", pools::compare_all),
        ("rumpsteak", with_rumpsteak::compare_all),
        ("chorus", with_chorus::compare_all),
        ("tcp", over_tcp::compare_all),
        ("nats", over_nats::compare_all),
        ("rpc", short_runs::compare_with_tarpc),
        ("requests", short_runs::compare_with_nats),
    ]);
}
