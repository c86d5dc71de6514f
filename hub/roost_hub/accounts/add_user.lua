local users, args = ...

if redis.call('HEXISTS', users, args.id) == 1 then return {outcome = 'id_taken'} end
if redis.call('HSETNX', users .. ':logins', args.login, args.id) == 0 then
  return {outcome = 'login_taken'}
end
redis.call('HSET', users, args.id, args.record)
redis.call('ZADD', users .. ':order', 0, args.login)
return {outcome = 'added'}
