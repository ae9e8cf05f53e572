//! `send_all`, `send_stream` and `recv_all`.

use crate::both;

#[tokio::test]
async fn iterators_and_streams_reach_a_for_loop() {
    chorex::network!(
        mod flow {
            async fn source(count: u32) {
                sink.send_all((0..count).map(|number| number * 2));
                sink.send_stream(futures_util::stream::iter(["a", "b"]));
                sink.send_all::<u8>(0..3);
            }

            async fn sink() -> (u32, String, u8) {
                let (mut sum, mut text, mut last) = (0, String::new(), 0);
                for number in source.recv_all::<u32>() {
                    if number == 2 {
                        continue;
                    }
                    sum += number;
                }
                for word in source.recv_all::<&str>() {
                    text += word;
                }
                for byte in source.recv_all() {
                    last = byte;
                }
                (sum, text, last)
            }
        }
    );
    assert_eq!(both!(flow(flow::source(1000), flow::sink())).sink, (998_998, "ab".to_owned(), 2));
    assert_eq!(both!(flow(flow::source(0), flow::sink())).sink.0, 0);
}

#[tokio::test]
async fn a_stream_may_have_a_reply_for_each_item() {
    chorex::network!(
        mod replies {
            async fn client(pairs: Vec<(u32, u32)>) -> Vec<u32> {
                let mut sums = Vec::new();
                for pair in pairs {
                    adder.select(More);
                    adder.send(pair);
                    sums.push(adder.recv::<u32>());
                }
                adder.select(Done);
                sums
            }

            async fn adder() {
                for (left, right) in client.recv_all::<(u32, u32)>() {
                    client.send(left + right);
                }
            }
        }
    );
    assert_eq!(
        both!(replies(replies::client(vec![(1, 2), (3, 4)]), replies::adder())).client,
        [3, 7]
    );
}
