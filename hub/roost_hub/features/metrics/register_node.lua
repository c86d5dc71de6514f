local clock = require('store.clock')
local nodes, args = ...

redis.call('ZADD', nodes, clock.ms + args.ttl_ms, args.node)
redis.call('ZREMRANGEBYSCORE', nodes, 0, clock.ms)
redis.call('PEXPIRE', nodes, args.ttl_ms)
