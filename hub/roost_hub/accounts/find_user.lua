-- A user by id or by lower-case login.
local users, name = KEYS[1], ARGV[1]
return redis.call('HGET', users, name)
  or redis.call('HGET', users, redis.call('HGET', users .. ':logins', name) or '')
