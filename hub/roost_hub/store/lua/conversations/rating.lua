return redis.call('HMGET', KEYS[1] .. ':rating', 'count', 'sum')
