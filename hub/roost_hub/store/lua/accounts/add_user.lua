-- Claim a login and store its user, together. Returns 0 if the login is taken.
local users, login, id, record = KEYS[1], unpack(ARGV)
if redis.call('HSETNX', users .. ':logins', login, id) == 0 then return 0 end
redis.call('HSET', users, id, record)
redis.call('ZADD', users .. ':order', 0, login)
return 1
