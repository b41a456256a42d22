"""A one-node Slurm cluster on loopback, with its own key, ports and state. It touches nothing outside its folder."""

import contextlib
import getpass
import ipaddress
import os
import shutil
import socket
import subprocess
import time

PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch")
SEARCH_PATH = f"{os.environ['PATH']}:/usr/sbin"
HOST = socket.gethostname().partition(".")[0]

# The node claims more cores and memory than it has, so that the scripts' real requests fit.
CONFIG = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={folder}/munge.socket,cred_expire=10
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
MinJobAge=3600
NodeName={host} NodeAddr=127.0.0.1 CPUs=16 RealMemory=256000
PartitionName=main Nodes=ALL Default=YES State=UP
"""


def obstacle():
    """Why no node can start here, if that is so."""
    if not all(shutil.which(program, path=SEARCH_PATH) for program in PROGRAMS):
        return "install slurmctld, slurmd, slurm-client and munge"
    with contextlib.suppress(socket.gaierror):
        if ipaddress.ip_address(socket.gethostbyname(socket.gethostname())).is_loopback:
            return None
    return "Slurm would listen on the address of this machine's name, which is not loopback"


def wait_for(condition, what, seconds=240):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.1)
    return value


def slurm(*command):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def wait_for_empty_queue():
    wait_for(lambda: not slurm("squeue", "--noheader"), "the queue to empty")


@contextlib.contextmanager
def daemon(folder, program, *arguments):
    with open(folder / f"{program}.log", "w") as log:
        command = [shutil.which(program, path=SEARCH_PATH), *arguments]
        process = subprocess.Popen(command, cwd=folder, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
    try:
        yield
    finally:
        process.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(20)
        process.kill()


@contextlib.contextmanager
def running_node(folder):
    """SLURM_CONF must name `folder / "slurm.conf"`, so that no command can reach another cluster."""
    assert os.environ["SLURM_CONF"] == str(folder / "slurm.conf")
    with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as other:
        ports = one.getsockname()[1], other.getsockname()[1]
    (folder / "slurm.conf").write_text(CONFIG.format(host=HOST, ports=ports, user=getpass.getuser(), folder=folder))
    (folder / "munge.key").touch(mode=0o600)
    (folder / "munge.key").write_bytes(os.urandom(128))
    for name in ("state", "spool"):
        (folder / name).mkdir()
    files = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed")]
    # --force, since the socket lies in a private folder that other users cannot reach.
    with daemon(folder, "munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files):
        wait_for((folder / "munge.socket").exists, "munge")
        with daemon(folder, "slurmctld", "-D"), daemon(folder, "slurmd", "-D"):
            wait_for(lambda: slurm("sinfo", "--noheader", "--format=%t") == "idle", "the node", 60)
            try:
                yield
            finally:
                slurm("scancel", "--partition=main")
                wait_for_empty_queue()
