//! Connects to a host that has several addresses, of which some may be dead.

use std::io;
use std::net::SocketAddr;
use std::sync::mpsc;
use std::time::Duration;

/// An address has this long to itself before the next is tried beside it, as in RFC 8305.
const HEAD_START: Duration = Duration::from_millis(250);

/// The first connection that is made, or else the first error. `connect` must have a timeout, and do nothing but connect.
pub fn first_to_answer<T: Send + 'static>(
    addresses: Vec<SocketAddr>,
    connect: impl Fn(SocketAddr) -> io::Result<T> + Clone + Send + 'static,
) -> io::Result<T> {
    if let [only] = addresses[..] {
        return connect(only);
    }
    let ((sender, answers), mut errors) = (mpsc::channel(), Vec::new());
    for address in addresses {
        let (sender, connect) = (sender.clone(), connect.clone());
        std::thread::Builder::new().spawn(move || drop(sender.send(connect(address))))?;
        match answers.recv_timeout(HEAD_START) {
            Ok(Ok(connection)) => return Ok(connection),
            Ok(Err(error)) => errors.push(error),
            Err(_) => {}
        }
    }
    drop(sender);
    for answer in answers {
        match answer {
            Ok(connection) => return Ok(connection),
            Err(error) => errors.push(error),
        }
    }
    // That a family has no route, or nothing listening, says less than what a server has answered.
    errors.sort_by_key(|it| it.raw_os_error().is_some() || it.to_string().contains("(os error"));
    Err(errors.into_iter().next().unwrap_or_else(|| io::Error::other("the name has no address")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_that_never_answers_does_not_keep_the_next_from_being_tried() {
        let (_hold, released) = mpsc::channel::<()>();
        let released = std::sync::Arc::new(std::sync::Mutex::new(released));
        let connect = move |address: SocketAddr| match address.port() {
            1 => Err(io::Error::other(format!("{:?}", released.lock().unwrap().recv()))),
            2 => Err(io::ErrorKind::ConnectionRefused.into()),
            port => Ok(port),
        };
        let addresses = [1, 2, 3].map(|port| SocketAddr::from(([127, 0, 0, 1], port)));
        assert_eq!(first_to_answer(addresses.into(), connect).unwrap(), 3);
    }
}
