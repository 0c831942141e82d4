//! A receiver of webhooks that can be made slow or dead.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use serde_json::Value;

use crate::sleep_ms;

const SLOW_RESPONSE_MILLIS: u64 = 400;

/// How the receiver answers a request.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Behaviour {
    #[default]
    Healthy,
    Slow,
    /// It reads the request and closes the connection.
    Dead,
    Answering(u16),
    /// It refuses a body with more bytes than this, as a proxy may.
    RefusingOver(usize),
}

#[derive(Default)]
struct State {
    behaviour: Behaviour,
    /// The head and the body of each request that was accepted.
    accepted: Vec<(String, Value)>,
}

pub(crate) struct Receiver {
    pub url: String,
    address: SocketAddr,
    state: Arc<Mutex<State>>,
}

impl Receiver {
    pub(crate) fn start() -> Receiver {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let state = Arc::<Mutex<State>>::default();
        let address = listener.local_addr().unwrap();
        let receiver =
            Receiver { url: format!("http://{address}/hook"), address, state: state.clone() };
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                // A frozen daemon may leave its request unfinished, and must not block the others.
                let state = state.clone();
                std::thread::spawn(move || serve(stream, &state));
            }
        });
        receiver
    }

    /// Opens a connection on which no request comes.
    pub(crate) fn idle_connection(&self) -> TcpStream {
        TcpStream::connect(self.address).unwrap()
    }

    pub(crate) fn set_behaviour(&self, behaviour: Behaviour) {
        self.state.lock().unwrap().behaviour = behaviour;
    }

    pub(crate) fn requests(&self) -> Vec<(String, Value)> {
        self.state.lock().unwrap().accepted.clone()
    }

    pub(crate) fn bodies(&self) -> Vec<Value> {
        self.requests().into_iter().map(|(_, body)| body).collect()
    }
}

fn serve(mut stream: TcpStream, state: &Mutex<State>) -> Option<()> {
    let mut reader = BufReader::new(&stream);
    let head: String = (&mut reader)
        .lines()
        .map_while(Result::ok)
        .take_while(|line| !line.is_empty())
        .map(|line| line.to_lowercase() + "\n")
        .collect();
    let mut body =
        vec![0; head.lines().find_map(|line| line.strip_prefix("content-length: "))?.parse().ok()?];
    reader.read_exact(&mut body).ok()?;
    let behaviour = state.lock().unwrap().behaviour;
    let status = match behaviour {
        Behaviour::Dead => return None,
        Behaviour::Answering(status) => status,
        Behaviour::RefusingOver(bytes) if body.len() > bytes => 413,
        Behaviour::Healthy | Behaviour::Slow | Behaviour::RefusingOver(_) => {
            if behaviour == Behaviour::Slow {
                sleep_ms(SLOW_RESPONSE_MILLIS);
            }
            state.lock().unwrap().accepted.push((head, serde_json::from_slice(&body).unwrap()));
            200
        }
    };
    write!(stream, "HTTP/1.1 {status} X\r\nconnection: close\r\ncontent-length: 0\r\n\r\n").ok()
}
