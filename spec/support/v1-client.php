<?php
// Talks as the original's PHP client does: one write for a request, and one read of 1,024 bytes for its reply.
$socket = socket_create(AF_INET, SOCK_STREAM, SOL_TCP);
socket_connect($socket, '127.0.0.1', (int) $argv[1]);

function ask(int $type, string $key, string $tail = ''): void
{
    global $socket;
    $content = pack('vv', 4, strlen($key)) . "shop$key$tail";
    $checked = pack('vvV', 1, $type, strlen($content)) . $content;
    socket_write($socket, pack('V', crc32($checked)) . $checked);
    echo socket_read($socket, 1024), "\n";
}

ask(21, 'from-node');
ask(22, 'from-php', pack('Vv', 60, 5) . 'salut');
ask(23, 'visits', pack('CV', 200, 0));
ask(23, 'visits', pack('CV', 200, 0));
ask(21, 'visits');
ask(99, 'visits');
ask(20, 'visits');
ask(21, 'visits');
