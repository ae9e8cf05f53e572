//! Each form of the notation.

use crate::both;

#[tokio::test]
async fn the_authentication_protocol_of_the_paper() {
    chorex::choreography! {
        pub mod auth {
            async fn client(mut guesses: Vec<String>) -> (String, u32);
            async fn gate();
            async fn store(secret: String, token: String);

            client.{ let mut refused = 0; }
            loop {
                client.(guesses.remove(0)) -> gate.guess: String;
                store.(secret.clone()) -> gate.secret: String;
                if gate.(guess == secret) {
                    break;
                }
                client.{ refused += 1; }
            }
            store.token -> client.token: String;
            return client.(token, refused);
        }
    }
    let guesses = || ["a", "b", "c"].map(String::from).to_vec();
    let out: auth::Outputs =
        both!(auth(auth::client(guesses()), auth::gate(), auth::store("c".into(), "t".into())));
    assert_eq!(out.client, ("t".to_owned(), 2));
}

#[tokio::test]
async fn arrows_bind_patterns_and_reach_several_processes() {
    chorex::choreography! {
        mod arrows {
            struct Unique(u8);

            async fn p(name: String) -> usize;
            async fn q() -> String;
            async fn r() -> (String, u8);

            p.name.len() -> q.length: usize;
            p.name.clone() -> [q.mut text, r.text]: String;
            q.text.push('!');
            p.(1, Unique(2)) -> r.(one, Unique(two)): (u8, Unique);
            r.text -> q.echo;
            q.echo -> r.text;
            return p.name.len(), q.format!("{text} {length}"), r.(text, one + two);
        }
    }
    let out = both!(arrows(arrows::p("hi".into()), arrows::q(), arrows::r()));
    assert_eq!((out.p, out.q, out.r), (2, "hi! 2".to_owned(), ("hi".to_owned(), 3)));
}

#[tokio::test]
async fn a_multicom_computes_every_value_before_any_is_received() {
    chorex::choreography! {
        mod exchange {
            async fn p(x: u8) -> u8;
            async fn q(x: u8) -> u8;

            (p.x -> q.x: u8, q.x -> p.x: u8);
            (p -> q [Ready], q.(x + 10) -> p.y: u8);
            return p.(x + y), q.x;
        }
    }
    let out = both!(exchange(exchange::p(1), exchange::q(2)));
    assert_eq!((out.p, out.q), (13, 1));
    assert!(exchange::CHOREOGRAPHY.contains("(p.x->q, q.x->p)"), "{}", exchange::CHOREOGRAPHY);
}

#[tokio::test]
async fn the_two_bit_protocol_of_the_paper() {
    chorex::choreography! {
        mod two_bit {
            async fn a() -> Vec<u8>;
            async fn b() -> Vec<u8>;

            a.{ let mut acks = Vec::new(); }
            a.0 -> b.bit: u8;
            b.{ let mut bits = vec![bit]; }
            for _ in 0..2 {
                (a.1 -> b.bit: u8, b.0 -> a.ack: u8);
                a.acks.push(ack);
                b.bits.push(bit);
                (a.0 -> b.bit: u8, b.1 -> a.ack: u8);
                a.acks.push(ack);
                b.bits.push(bit);
            }
            return a.acks, b.bits;
        }
    }
    let out = both!(two_bit(two_bit::a(), two_bit::b()));
    assert_eq!((out.a, out.b), (vec![0, 1, 0, 1], vec![0, 1, 0, 1, 0]));
}

#[tokio::test]
async fn conditionals_of_every_kind() {
    chorex::choreography! {
        mod kinds {
            async fn p(mine: u8, input: Option<i8>);
            async fn q(theirs: u8) -> Vec<i8>;

            q.{ let mut log = Vec::new(); }
            if p.mine == q.theirs {
                q.log.push(100);
            } else if p.(mine > 5) {
                q.log.push(101);
            }
            if let Some(value) = p.input {
                p.value -> q.value: i8;
                q.log.push(value);
            }
            match p.input {
                Some(value) if value < 0 => q.log.push(-1),
                Some(0) => return q.log,
                Some(_) | None => {}
            }
            q.log.push(99);
            return q.log;
        }
    }
    for (mine, input, expected) in
        [(1, None, vec![100, 99]), (6, Some(-7), vec![101, -7, -1, 99]), (2, Some(0), vec![0])]
    {
        assert_eq!(both!(kinds(kinds::p(mine, input), kinds::q(1))).q, expected);
    }
}

#[tokio::test]
async fn loops_of_every_kind() {
    chorex::choreography! {
        mod loops {
            async fn p(rows: Vec<Vec<u8>>, mut stack: Vec<u8>);
            async fn q() -> Vec<u8>;

            q.{ let mut log = Vec::new(); }
            'rows: for p.row in p.rows {
                for p.(index, cell) in p.row.into_iter().enumerate() {
                    p.cell -> q.cell: u8;
                    if q.(cell == 0) { continue 'rows; }
                    if p.(index == 2) { break 'rows; }
                    q.log.push(cell);
                }
            }
            while let Some(top) = p.stack.pop() {
                p.top -> q.top: u8;
                while q.(log.last() > Some(&top)) {
                    q.log.pop();
                }
                q.log.push(top);
            }
            for round in 0..2 {
                p.(round * 10) -> q.tens: u8;
                q.log.push(tens + round);
            }
            return q.log;
        }
    }
    let rows = vec![vec![1, 0, 2], vec![3, 9, 5], vec![6]];
    assert_eq!(both!(loops(loops::p(rows.clone(), vec![7, 4]), loops::q())).q, [1, 3, 4, 7, 0, 11]);
}

#[tokio::test]
async fn procedures_recurse_and_give_the_results() {
    chorex::choreography! {
        mod collatz {
            async fn number(start: u64) -> u64;
            async fn counter() -> u32;

            def greet<T>(number.value: &T, counter.log: &mut u32) {
                if number.(size_of_val(value) == 0) { return; }
                counter.{ *log += 100; }
            }
            def step(number.n: u64, number.peak: u64, counter.steps: u32) {
                if number.(n == 1) {
                    return number.peak, counter.steps;
                } else if number.n.is_multiple_of(2) {
                    step(number.(n / 2), number.peak, counter.(steps + 1));
                } else {
                    grow(number.(3 * n + 1), number.peak, counter.steps);
                }
            }
            def grow(number.n: u64, number.peak: u64, counter.steps: u32) {
                step(number.n, number.peak.max(n), counter.(steps + 1));
            }

            counter.{ let mut bonus = 0; }
            greet(number.(&()), counter.(&mut bonus));
            greet(number.(&start), counter.(&mut bonus));
            step(number.start, number.start, counter.bonus);
        }
    }
    let out = both!(collatz(collatz::number(27), collatz::counter()));
    assert_eq!((out.number, out.counter), (9232, 211));
}

#[tokio::test]
async fn variables_keep_the_scopes_of_rust() {
    chorex::choreography! {
        mod scopes {
            async fn p(flag: bool);
            async fn q(total: &mut u8) -> u8;

            q.{ let x = 1; }
            if p.flag {
                p.10 -> q.x: u8;
                q.{ *total += x; }
            } else {
                p.20 -> q.x: u8;
                q.{ *total += x; }
            }
            {
                q.{ let x = 5; *total += x; }
            }
            return q.x;
        }
    }
    let mut total = 0;
    assert_eq!(scopes::run_local(scopes::p(false), scopes::q(&mut total)).await.unwrap().q, 1);
    assert_eq!(total, 25);
}

#[tokio::test]
async fn a_failure_in_a_procedure_fails_the_run() {
    chorex::choreography! {
        mod failing {
            async fn p(text: &'static str);
            async fn q();

            def validate(p.text: &str) {
                p.text.parse::<u8>()?;
            }

            validate(p.text);
            p.() -> q._: ();
        }
    }
    both!(failing(failing::p("1"), failing::q()));
    assert_eq!(failing::run(failing::p("x"), failing::q()).await.unwrap_err().process(), Some("p"));
}

#[tokio::test]
async fn a_branch_that_panics_needs_no_result() {
    chorex::choreography! {
        mod partial {
            async fn p(number: Option<u8>);
            async fn q() -> u8;

            match p.number {
                Some(number) => {
                    p.number -> q.number: u8;
                    return q.number;
                }
                None => p.{ panic!("no number") }
            }
        }
    }
    assert_eq!(both!(partial(partial::p(Some(3)), partial::q())).q, 3);
    let error = partial::run(partial::p(None), partial::q()).await.unwrap_err();
    assert_eq!(error.process(), Some("p"));
}

#[tokio::test]
async fn a_procedure_keeps_the_parameters_that_its_bounds_name() {
    chorex::choreography! {
        mod bounded {
            async fn p();
            async fn q() -> usize;

            def count<I: Iterator<Item = T>, T>(p.items: I) {
                p.items.count() -> q.count: usize;
                return q.count;
            }
            count(p.("abc".chars()));
        }
    }
    assert_eq!(both!(bounded(bounded::p(), bounded::q())).q, 3);
}

#[tokio::test]
async fn the_arguments_of_a_calling_macro_stay_whole() {
    macro_rules! doubled {
        ($process:ident, $start:block, $sum:expr) => {
            chorex::choreography! {
                mod doubled {
                    async fn p(flag: bool);
                    async fn $process() -> u32;

                    $process.$start
                    if p.flag {
                        return $process.($sum * 2);
                    } else {
                        return $process.(1 + 2 * 2);
                    }
                }
            }
        };
    }
    doubled!(q, { std::hint::black_box(()) }, 1 + 2);
    assert_eq!(both!(doubled(doubled::p(true), doubled::q())).q, 6);
    assert_eq!(both!(doubled(doubled::p(false), doubled::q())).q, 5);
}

#[tokio::test]
async fn branches_that_ask_for_their_line_differ() {
    chorex::choreography! {
        mod lines {
            async fn p(flag: bool);
            async fn q() -> u32;

            if p.flag {
                return q.line!();
            } else {
                return q.line!();
            }
        }
    }
    let line = async |flag| lines::run(lines::p(flag), lines::q()).await.unwrap().q;
    assert_eq!(line(true).await + 2, line(false).await);
}
