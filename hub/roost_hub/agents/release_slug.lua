local agents, slugs, id = KEYS[1], KEYS[1] .. ':slugs', ARGV[1]
redis.call('SREM', slugs, redis.call('HGET', agents, id) or '')
redis.call('HDEL', agents, id)
