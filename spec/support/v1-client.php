<?php
// Talks as the original's PHP client does: one write for a request, and one read of 1,024 bytes for its reply.
$socket = socket_create(AF_INET, SOCK_STREAM, SOL_TCP);
socket_connect($socket, '127.0.0.1', (int) $argv[1]);

function request(int $type, string $key, string $tail = ''): void
{
    global $socket;
    $content = pack('vv', 4, strlen($key)) . "shop$key$tail";
    $checked = pack('vvV', 1, $type, strlen($content)) . $content;
    socket_write($socket, pack('V', crc32($checked)) . $checked);
    echo socket_read($socket, 1024), "\n";
}

request(21, 'from-node');
request(22, 'from-php', pack('Vv', 60, 5) . 'salut');
request(23, 'visits', pack('CV', 200, 0));
request(23, 'visits', pack('CV', 200, 0));
request(21, 'visits');
request(99, 'visits');
request(20, 'visits');
request(21, 'visits');
