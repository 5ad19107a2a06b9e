//! A TCP proxy on loopback that holds back everything, in each direction, for a fixed time.

use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::mpsc::channel;
use std::thread;
use std::time::{Duration, Instant};

use crate::{Result, read_line};

/// Prints its address, reads the address to forward to, and exits when its input closes.
pub(crate) fn run(milliseconds: u64) -> Result<()> {
    let listener = TcpListener::bind("127.0.0.1:0")?;
    println!("{}", listener.local_addr()?);
    let target: SocketAddr = read_line(std::io::stdin().lock())?.parse()?;
    if !target.ip().is_loopback() {
        return Err("the target must be on loopback".into());
    }
    thread::spawn(move || -> std::io::Result<()> {
        loop {
            let (near, far) = (listener.accept()?.0, TcpStream::connect(target)?);
            carry(near.try_clone()?, far.try_clone()?, Duration::from_millis(milliseconds))?;
            carry(far, near, Duration::from_millis(milliseconds))?;
        }
    });
    std::io::stdin().lines().for_each(drop);
    Ok(())
}

/// Reading and writing are apart, so that the delay does not also limit the rate.
fn carry(mut from: TcpStream, mut to: TcpStream, delay: Duration) -> std::io::Result<()> {
    to.set_nodelay(true)?;
    let (sender, held) = channel::<(Instant, Vec<u8>)>();
    thread::spawn(move || {
        let mut buffer = [0; 1 << 16];
        while let Ok(count @ 1..) = from.read(&mut buffer) {
            drop(sender.send((Instant::now() + delay, buffer[..count].to_vec())));
        }
    });
    thread::spawn(move || {
        for (due, bytes) in held {
            thread::sleep(due.saturating_duration_since(Instant::now()));
            to.write_all(&bytes)?;
        }
        to.shutdown(Shutdown::Both)
    });
    Ok(())
}
