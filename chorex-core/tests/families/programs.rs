//! The programs that families are for.

pub const POOL: &str = "
    boss { while(w,worker) { race { w? if { w!job } else { w!stop } | ended(w) } } }
    worker[1..] may_fail { loop { boss! boss?{ job | stop break } } }";

pub const LOCK: &str = "
    lock { while(c,client) {
        race { c?acquire c!granted race { c?release | ended(c) } | ended(c) } } }
    store { while(c,client) { race { c?{ read c! | write } | ended(c) } } }
    client[open] may_fail { loop { if { break } else {
        lock!acquire lock?granted store!read store? store!write lock!release } } }";

pub const BROKER: &str = "
    broker {
        while(c,client) { race {
            c? loop { race {
                next(w,worker) race { w?ready w!job race { w? c!done break | ended(w) } | ended(w) }
                | none(worker) c!refused break } }
            | ended(c) } }
        while(w,worker) { race { w?ready w!stop | ended(w) } } }
    client[open] may_fail { loop { if { broker! broker?done/refused } else { break } } }
    worker[1..] may_fail { loop { broker!ready broker?{ job broker! | stop break } } }";

pub const CHAT: &str = "
    server { while(c,client) { race {
        c?say for(other,client) { race { other!said | timeout } } race { c!sent | timeout }
        | c?leave for(other,client) { race { other!left | timeout } }
        | ended(c) } } }
    client[open] may_fail {
        loop { race { server?said/sent/left | event server!say | timeout server!leave break } }
        close(server) }";

pub const TWO_PHASE_COMMIT: &str = "
    coordinator {
        loop { if { break } else {
            participant!prepare
            ready(p,participant) { race { p?yes/no | ended(p) } }
            if { participant!commit } else { participant!abort }
            ready(p,participant) { race { p?done | ended(p) } } } }
        participant!stop }
    participant[1..] may_fail { loop { coordinator?{
        prepare if { coordinator!yes } else { coordinator!no }
            coordinator?commit/abort coordinator!done
        | stop break } } }";

pub const ALL: [(&str, &str); 5] = [
    ("Pool", POOL),
    ("Lock", LOCK),
    ("Broker", BROKER),
    ("Chat", CHAT),
    ("Two-phase commit", TWO_PHASE_COMMIT),
];
