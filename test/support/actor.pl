# Makes system calls for a test: one line of JSON in, one out. See actor.js.
use strict;
use warnings;
use Errno;
use Fcntl qw(:DEFAULT :flock);
use IO::Handle;
use JSON::PP;
use POSIX ();

my (%open, %heirs);
my $json = JSON::PP->new->ascii->allow_nonref;
my %types = (shared => [LOCK_SH, F_RDLCK], exclusive => [LOCK_EX, F_WRLCK], none => [LOCK_UN, F_UNLCK]);
my $flock = 's s x4 q q i x4';

sub must { $_[0] or die((grep { $!{$_} } sort keys %!)[0] . "\n"); $_[0] }
sub put { must(defined syswrite $_[0], $_[1]); undef }
sub reap { for (@_) { waitpid $_, 0; die "a child failed\n" if $? } undef }

sub child {
    my ($work) = @_;
    my $pid = fork // die "cannot fork\n";
    return $pid if $pid;
    POSIX::_exit(eval { $work->(); 1 } ? 0 : 1);
}

sub slurp {
    my ($file) = @_;
    my ($size, $text) = ((must(scalar stat $file), stat _)[8], '');
    must(sysseek $file, 0, 0);
    while (1) { my $got = sysread $file, $text, 65536, length $text; must(defined $got); last unless $got }
    +{ size => $size + 0, text => $text };
}

my %calls = (
    pid      => sub { $$ + 0 },
    open     => sub { my ($id, $path, $flags, $mode) = @_; must(sysopen my $file, $path, $flags, $mode // 0666); $open{$id} = $file; undef },
    close    => sub { must(close delete $open{ $_[0] }); undef },
    write    => sub { my ($id, $text, $at) = @_; must(sysseek $open{$id}, $at, 0) if defined $at; put($open{$id}, $text) },
    read     => sub { slurp($open{ $_[0] }) },
    fstat    => sub { must(scalar stat $open{ $_[0] }); +{ number => (stat _)[1] . '', links => (stat _)[3], size => (stat _)[7] } },
    truncate => sub { must(truncate $open{ $_[0] }, $_[1]); undef },
    fsync    => sub { must($open{ $_[0] }->sync); undef },
    flock    => sub { my ($id, $type, $waits) = @_; must(flock $open{$id}, $types{$type}[0] | ($waits ? 0 : LOCK_NB)); undef },
    lockRange => sub {
        my ($id, $type, $start, $length, $waits) = @_;
        must(fcntl $open{$id}, $waits ? F_SETLKW : F_SETLK, my $lock = pack $flock, $types{$type}[1], 0, $start, $length, 0);
        undef;
    },
    testRange => sub {
        my ($id, $type, $start, $length) = @_;
        must(fcntl $open{$id}, F_GETLK, my $lock = pack $flock, $types{$type}[1], 0, $start, $length, 0);
        my ($found, undef, $from, $count, $pid) = unpack $flock, $lock;
        $found == F_UNLCK ? undef : +{ start => $from, length => $count, pid => $pid };
    },
    # Children write through the inherited descriptor, all at once.
    fanOut => sub {
        my ($id, $text, $count) = @_;
        reap(map { child(sub { put($open{$id}, $text) }) } 1 .. $count);
    },
    # The opener closes its copy. A child keeps one, and writes when `heirWrites` is called.
    bequeath => sub {
        my ($id, $text) = @_;
        pipe my $waits, my $tells or die "no pipe\n";
        my $pid = child(sub { $_ eq $id or close $open{$_} for keys %open; sysread $waits, my $go, 1; put($open{$id}, $text) });
        $heirs{$id} = [$pid, $tells];
        must(close delete $open{$id});
        undef;
    },
    heirWrites => sub { my ($pid, $tells) = @{ delete $heirs{ $_[0] } }; syswrite $tells, 'x'; reap($pid) },
    cat      => sub { must(sysopen my $file, $_[0], O_RDONLY); slurp($file) },
    size     => sub { must(scalar stat $_[0]); (stat _)[7] },
    append   => sub { must(sysopen my $file, $_[0], O_WRONLY | O_APPEND | O_CREAT); put($file, $_[1]); must(close $file); undef },
    resize   => sub { must(truncate $_[0], $_[1]); undef },
    unlink   => sub { must(unlink $_[0]); undef },
    rename   => sub { must(rename $_[0], $_[1]); undef },
    list     => sub { must(opendir my $dir, $_[0]); [sort grep { !/^\.\.?$/ } readdir $dir] },
);

$| = 1;
while (my $line = <STDIN>) {
    my ($call, @arguments) = @{ $json->decode($line) };
    my $result = eval { $calls{$call}->(@arguments) };
    print $json->encode($@ ? $@ =~ s/\n//r : $result), "\n";
}
