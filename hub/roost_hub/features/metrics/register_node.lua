-- List a node for a while, and drop those whose time is up.
--include store/old_clock
local nodes, node, listed_ms = KEYS[1], ARGV[1], ARGV[2]
redis.call('ZADD', nodes, now + listed_ms, node)
redis.call('ZREMRANGEBYSCORE', nodes, 0, now)
redis.call('PEXPIRE', nodes, listed_ms)
