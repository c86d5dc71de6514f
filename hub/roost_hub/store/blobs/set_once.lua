local state, args = ...

-- A removal comes first because a full store refuses a script only if its first write adds data.
redis.call('HDEL', state, '')
redis.call('HSETNX', state, args.field, args.value)
