local shard, args = ...

redis.call('UNLINK', shard .. ':' .. args.name)
redis.call('HDEL', shard, args.name)
