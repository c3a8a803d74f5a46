import { stopAtEnd } from './fixtures.js';
import { start, until } from './processes.js';

const LISTENER = String.raw`
  use Socket; $| = 1;
  my ($name, $file) = @ARGV; $name =~ s/^@/\0/;
  socket(my $socket, AF_UNIX, SOCK_DGRAM, 0) or die $!;
  bind($socket, pack('S', AF_UNIX) . $name) or die $!;
  print "listening\n";
  while (defined recv($socket, my $text, 4096, 0)) {
    print "$text\n";
    if ($file && $text =~ /^READY=1/) { open(my $in, '<', $file); print 'read ', <$in>, "\n" }
  }`;

/** Listens at a `NOTIFY_SOCKET` as a service manager does, and reads `file` the moment it is told READY=1. */
export async function listenForNotices(name, file = '') {
  const listener = stopAtEnd(start('perl', ['-e', LISTENER, name, file]));
  await until(() => listener.stdout || !listener.isRunning());
  return listener;
}
